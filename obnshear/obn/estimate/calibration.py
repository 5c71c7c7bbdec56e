"""The P/Z calibration: the response c(f) of `NodeModel`, and the ghost's delay, in one fit.

    (W − 1) Z = c * cos θ (1 + W) P    after the direct wave
            Z = contrast c * cos θ P    within it

Each equation is correlated with its own P side, so that noise on Z averages out and cannot pull c. Noise on P, or a W
that is wrong, would shrink c. So each time gate and frequency counts by the coherence of the two sides there.

The direct wave stands far above the noise and gives the shape of c. Only cross-ghosting gives its size, since the
contrast is the seabed's. A free filter would fit scattered noise as well. So c starts as a gain, a lag and a low cut,
and gets a resonance, a derivative or a smooth trim only where each is clearly needed.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import torch
import torch.nn.functional as F

from obnshear.device import to_array
from obnshear.obn import policy
from obnshear.obn.estimate.fitting import Fit, Prior, Values, fit
from obnshear.obn.model import NodeModel, sensor_response
from obnshear.obn.operators.crossghosting import Sides
from obnshear.traces import Array
from obnshear.transforms.smooth import smooth

_SHAPE = "derivative", "geophone", "damping", "lowcut", "lag"
_PLAIN = {"lag": (0.0, 0.002), "lowcut": (1.0, 2.0)}
_RESONANT = _PLAIN | {"geophone": (10.0, 4.0), "damping": (0.7, 0.1)}
_LOWEST_HZ, _SMOOTHING_HZ, _REFERENCE_HZ, _TRIM_OCTAVES = 2.0, 4.0, 20.0, 0.75
_RANGES = {"geophone": (0, 100), "damping": (0.01, 10), "lowcut": (0, 100)}
_GATE_SECONDS = 0.8
_PRECISION = 0.05  # of c; thin beds and the obliquity of rays leave that much, so a closer fit proves nothing
_ROUNDS = 2


@dataclass(frozen=True)
class _Equation:
    """z = c p at each frequency, weighted so that z is of unit size. The `ghosts` are the parts that W has delayed."""

    hertz: Array
    z: np.ndarray
    p: np.ndarray
    ghosts: np.ndarray
    coherence: float

    @classmethod
    def of(cls, sides: Sides, model: NodeModel, units: float) -> "_Equation":
        """The `model` so far is applied before the gates cut the data, which would otherwise cut its tail."""
        sides, hop = sides.calibrated(model), max(2, round(_GATE_SECONDS / sides.band.dt / 2))
        data = F.pad(torch.stack([sides.z, sides.p, *(sides.ghosts or ())]) * sides.weights, (hop, hop))
        taper = torch.hann_window(2 * hop, device=data.device)
        spectra = torch.fft.rfft(data.unfold(-1, 2 * hop, hop) * taper)
        hertz, radius = np.fft.rfftfreq(2 * hop, sides.band.dt), _SMOOTHING_HZ * _GATE_SECONDS
        used = (hertz >= _LOWEST_HZ) & (hertz < 0.9 * sides.band.top)

        # Each term's product with P's side, as (terms, gates, frequencies).
        crossed = torch.cat([spectra * spectra[1].conj(), spectra[:1] * spectra[:1].conj()]).sum(1)
        *products, z_power = smooth(crossed, (radius,)).cpu().numpy().astype(complex)[..., used]
        p_power = products[1].real + 1e-6 * products[1].real.max(initial=0) + 1e-100
        coherence = np.abs(products[0]) ** 2 / (p_power * z_power.real + 1e-100)
        if model.knows("calibration"):
            # Noise that adds to the signal is more coherent than noise that takes from it, and must not count for more.
            usual = (np.abs(products[0]) / p_power * coherence**2).sum() / ((coherence**2).sum() + 1e-100)
            signal = np.minimum(coherence * z_power.real, usual**2 * p_power)
            coherence = signal / (signal + (1 - coherence) * z_power.real + 1e-100)
        # A gate that holds few samples is coherent by chance.
        held = F.pad((sides.weights > 0).float().mean(0), (hop, hop)).unfold(0, 2 * hop, hop) @ taper.square()
        weight = np.sqrt(to_array(held))[:, None] * coherence**2 / (1.02 - coherence)
        z, p, *ghosts = (weight * np.array(products) / p_power).sum(1) / np.sqrt(weight.sum(0) + 1e-100)

        # From the model so far back to the sides as they came.
        size, applied = np.sqrt(np.sum(np.abs(z) ** 2) / max(len(z), 1)) + 1e-100, units * model.response(hertz[used])
        ghosts = np.array([ghosts[0], ghosts[1] / applied] if ghosts else [0 * z, 0 * z]) / size
        usual = float((weight * coherence).sum() / (weight.sum() + 1e-100))
        return cls(hertz[used], z / size, p / applied / size, ghosts, usual)

    def sides(self, later: float) -> tuple[np.ndarray, np.ndarray]:
        """With a trip to the sea surface that is a little longer."""
        z, p = -2j * np.pi * self.hertz * later * self.ghosts
        return self.z + z, self.p + p


def _response(values: Values, hertz: Array) -> np.ndarray:
    geophone, damping, lowcut = (abs(values[key]) for key in ("geophone", "damping", "lowcut"))
    shape = sensor_response(2j * np.pi * hertz, values["derivative"], geophone, damping, lowcut, values["lag"])
    return shape / (2 * np.pi * _REFERENCE_HZ) ** values["derivative"]


def _fits(equations: list[_Equation], model: NodeModel, derivatives: Collection[int], later: Prior | None) -> list[Fit]:
    """One shape for all the `equations`, and a gain for each; for each kind of sensor, from the likeliest on."""
    given = {key: getattr(model, key) for key in _SHAPE if model.is_given(key)}
    gains = {f"gain{number}": each for number, each in enumerate(equations)}

    def misfits(values: Values) -> list[Array]:
        sides = (
            (*each.sides(values["later"]), values[key] * _response(values, each.hertz)) for key, each in gains.items()
        )
        return [(response * p - z).view(float) for z, p, response in sides]

    def attempt(derivative: int, priors: dict[str, Prior]) -> Fit:
        start = {key: getattr(NodeModel, key) for key in _SHAPE} | {key: prior[0] for key, prior in priors.items()}
        start |= {"derivative": derivative, "later": 0.0} | given
        for key, each in gains.items():
            shape = each.p * _response(start, each.hertz)
            start[key] = float(np.vdot(shape, each.z).real / np.vdot(shape, shape).real)
        free = {key: prior for key, prior in priors.items() if key not in given} | dict.fromkeys(gains, (0.0, 1e3))
        return fit(misfits, start, free | ({"later": later} if later else {}), _PRECISION)

    def cost(found: Fit) -> float:
        """Each complication must make the data decisively more likely, and another kind of sensor beat them all."""
        return found.cost + policy.DECISIVE * (2 * abs(found.values["derivative"]) + ("geophone" in found.errors))

    derivatives = [model.derivative] if "derivative" in given else derivatives
    return sorted((attempt(each, priors) for each in derivatives for priors in (_PLAIN, _RESONANT)), key=cost)


def _trim(hertz: Array, z: np.ndarray, fitted: np.ndarray) -> tuple[tuple[float, float, float], ...]:
    """A curve through what the `fitted` P side leaves of `z`, straight between knots a fraction of an octave apart."""
    octaves = np.log2(hertz)
    knots = np.arange(octaves[-1], min(octaves[0] + 1, octaves[-1]) - _TRIM_OCTAVES, -_TRIM_OCTAVES)[::-1]
    hats = fitted * np.array([np.interp(octaves, knots, each) for each in np.eye(len(knots))])
    normal = hats.conj() @ hats.T
    normal += 1e-3 * np.trace(normal) / len(knots) * np.eye(len(knots))
    trim = 1 + np.linalg.solve(normal, hats.conj() @ (z - fitted))
    return tuple(map(tuple, np.column_stack([2**knots, 20 * np.log10(np.abs(trim)), np.angle(trim, True)]).tolist()))


def _with_fits(model: NodeModel, fits: list[Fit], units: float, coherence: float) -> NodeModel:
    best, derivative = fits[0], int(fits[0].values["derivative"])
    values = {key: float(np.clip(abs(best.values[key]), *ends)) for key, ends in _RANGES.items()}
    values |= {"derivative": derivative, "lag": float(np.clip(best.values["lag"], -0.1, 0.1))}
    # A low cut that is within its error may be none, and would still ring for seconds after the direct wave.
    values["lowcut"] *= values["lowcut"] > best.errors.get("lowcut", 0.0)
    gain = best.values["gain0"] or 1e-9
    values["calibration"] = units * (2 * np.pi * _REFERENCE_HZ) ** derivative / gain
    # Scattered noise has a broader ripple than the fit allows for, and some of the incoherence may be P's.
    share = np.hypot(1.5 * best.errors["gain0"] / gain, (1 - coherence) / 1.5)
    errors = best.errors | {"calibration": float(abs(values["calibration"]) * share)}
    # A kind of sensor is named only if no other fits nearly as well.
    rivals = [each.cost for each in fits if each.values["derivative"] != derivative]
    if derivative or min(rivals, default=-np.inf) > best.cost + policy.DECISIVE:
        errors["derivative"] = 0.0
    return replace(model.measured(values, errors), trim=(), explained=coherence)


def calibrate(
    both: list[Sides], model: NodeModel, derivatives: Collection[int], delay: float = 0.0, later: Prior | None = None
) -> NodeModel | None:
    """The first of `both` gives the size, and None if it holds too little.

    With what is known of how much `later` the ghost is than W's `delay`, the water depth is measured too.
    """
    units = both[0].units
    found = NodeModel(calibration=units)
    for _ in range(_ROUNDS):
        equations = [_Equation.of(each, found, units) for each in both]
        if not equations[0].z.any():
            return None
        fits = _fits([each for each in equations if each.z.any()], model, derivatives, later)
        found, best = _with_fits(model, fits, units, equations[0].coherence), fits[0]

    def misfit(sides: Sides, trial: NodeModel) -> float:
        sides = sides.calibrated(trial)
        return sides.energy(sides.z - sides.ratio * sides.p)

    z, p = equations[0].sides(best.values["later"])
    trimmed = replace(found, trim=_trim(equations[0].hertz, z, p * units * found.response(equations[0].hertz)))
    is_needed = all(misfit(each, trimmed) < policy.TRIM_LEAVES * misfit(each, found) for each in both)
    found = trimmed if is_needed else found
    return found.with_ghost_delay(delay + best.values["later"], best.errors["later"]) if later else found
