"""The P/Z calibration: the response c(f) of `NodeModel`, from cross-ghosting and from the direct wave.

    (W − 1) Z = c * cos θ (1 + W) P    after the direct wave
            Z = contrast c * cos θ P    within it

The direct wave stands far above the noise and gives the shape of c. Only cross-ghosting gives its size, since the
contrast is the seabed's. A free filter would fit scattered noise as well. So c starts as a gain, a lag and a low cut,
and gets a resonance, a derivative or a smooth trim only where each is clearly needed.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d

from obnshear.obn import policy
from obnshear.obn.estimate.fitting import Fit, Values, fit
from obnshear.obn.model import NodeModel, sensor_response
from obnshear.obn.operators.crossghosting import Sides
from obnshear.traces import Array

_SHAPE = "derivative", "geophone", "damping", "lowcut", "lag"
_PLAIN = {"lag": (0.0, 0.002), "lowcut": (1.0, 2.0)}
_RESONANT = _PLAIN | {"geophone": (10.0, 6.0), "damping": (0.7, 0.1)}
_LOWEST_HZ, _SMOOTHING_HZ, _REFERENCE_HZ, _TRIM_OCTAVES = 2.0, 3.0, 20.0, 0.75
_PRECISION = 0.05  # of c; thin beds and the obliquity of rays leave that much, so a closer fit proves nothing
_ROUNDS = 2


@dataclass(frozen=True)
class _Ratio:
    """The least-squares c at each frequency, between the scaled sides, and the inverse of its error."""

    hertz: Array
    value: np.ndarray
    weight: Array

    @classmethod
    def of(cls, sides: Sides, model: NodeModel, units: float) -> "_Ratio":
        """The `model` so far is applied before the windows cut the data, which would otherwise cut its tail."""
        length = 2 * sides.z.shape[1]
        hertz, both = np.fft.rfftfreq(length, sides.band.dt), (sides.z, sides.calibrated(model).p)
        z, p = (torch.fft.rfft(each * sides.weights, length).cpu().numpy().astype(complex) for each in both)
        cross, z_power, p_power = (z * p.conj()).sum(0), *(np.square(np.abs(each)).sum(0) + 1e-100 for each in (z, p))

        def local(values: np.ndarray) -> np.ndarray:
            return gaussian_filter1d(values, min(_SMOOTHING_HZ / hertz[1], len(hertz)))

        coherence = np.abs(local(cross * np.sqrt(p_power / z_power)) / local(p_power)) ** 2
        weight = np.sqrt(p_power / (local(z_power) + 1e-3 * z_power.max()) / (1.02 - coherence))
        used, applied = (hertz >= _LOWEST_HZ) & (hertz < 0.9 * sides.band.top), units * model.response(hertz)
        value, weight = (cross / p_power * applied)[used], (weight / np.abs(applied))[used]
        return cls(hertz[used], value, weight / (np.linalg.norm(weight * value) / np.sqrt(max(len(value), 1)) + 1e-100))


def _response(values: Values, hertz: Array) -> np.ndarray:
    geophone, damping, lowcut = (abs(values[key]) for key in ("geophone", "damping", "lowcut"))
    shape = sensor_response(2j * np.pi * hertz, values["derivative"], geophone, damping, lowcut, values["lag"])
    return shape / (2 * np.pi * _REFERENCE_HZ) ** values["derivative"]


def _best_fit(ratios: list[_Ratio], model: NodeModel, derivatives: Collection[int]) -> Fit:
    """One shape for all the `ratios`, and a gain for each."""
    given = {key: getattr(model, key) for key in _SHAPE if model.is_given(key)}
    gains = {f"gain{number}": ratio for number, ratio in enumerate(ratios)}

    def misfits(values: Values) -> list[Array]:
        return [
            (each.weight * (values[key] * _response(values, each.hertz) - each.value)).view(float)
            for key, each in gains.items()
        ]

    def attempt(derivative: int, priors: dict[str, tuple[float, float]]) -> tuple[float, Fit]:
        start = {key: getattr(NodeModel, key) for key in _SHAPE} | {key: prior[0] for key, prior in priors.items()}
        start |= {"derivative": derivative} | given
        for key, each in gains.items():
            shape = each.weight * _response(start, each.hertz)
            start[key] = float(np.vdot(shape, each.weight * each.value).real / np.vdot(shape, shape).real)
        free = {key: prior for key, prior in priors.items() if key not in given} | dict.fromkeys(gains, (0.0, 1e3))
        found = fit(misfits, start, free, _PRECISION)
        # Each complication must make the data decisively more likely.
        return found.cost + policy.DECISIVE * (abs(derivative) + (priors is _RESONANT)), found

    derivatives = [model.derivative] if "derivative" in given else derivatives
    return min(
        (attempt(each, priors) for each in derivatives for priors in (_PLAIN, _RESONANT)),
        key=lambda each: each[0],
    )[1]


def _trim(ratio: _Ratio, fitted: np.ndarray) -> tuple[tuple[float, float, float], ...]:
    """A curve through what the `fitted` response leaves, straight between knots a fraction of an octave apart."""
    octaves, weight = np.log2(ratio.hertz), ratio.weight * np.abs(fitted)
    knots = np.arange(octaves[-1], min(octaves[0] + 1, octaves[-1]) - _TRIM_OCTAVES, -_TRIM_OCTAVES)[::-1]
    hats = weight * np.array([np.interp(octaves, knots, each) for each in np.eye(len(knots))])
    normal = hats @ hats.T
    normal += 1e-3 * np.trace(normal) / len(knots) * np.eye(len(knots))
    trim = 1 + np.linalg.solve(normal, hats @ (weight * (ratio.value / fitted - 1)))
    return tuple(map(tuple, np.column_stack([2**knots, 20 * np.log10(np.abs(trim)), np.angle(trim, True)]).tolist()))


def calibrate(equations: list[Sides], model: NodeModel, derivatives: Collection[int] = (0, 1, -1)) -> NodeModel | None:
    """With the calibration whose size the first of the `equations` gives. None if they hold too little to give one."""
    units = equations[0].units
    found = NodeModel(calibration=units)
    for _ in range(_ROUNDS):
        ratios = [_Ratio.of(each, found, units) for each in equations]
        if not ratios[0].value.any():
            return None
        best = _best_fit([each for each in ratios if each.value.any()], model, derivatives)
        values, gain = {key: abs(best.values[key]) for key in ("geophone", "damping", "lowcut")}, best.values["gain0"]
        values = {
            key: float(np.clip(value, 1e-2 * (key == "damping"), 10 if key == "damping" else 100))
            for key, value in values.items()
        }
        values |= {"derivative": int(best.values["derivative"]), "lag": float(np.clip(best.values["lag"], -0.1, 0.1))}
        values["calibration"] = units * (2 * np.pi * _REFERENCE_HZ) ** values["derivative"] / (gain or 1e-9)
        errors = {
            **best.errors,
            "derivative": 0.0,
            "calibration": abs(values["calibration"] * best.errors["gain0"] / (gain or 1e-9)),
        }
        found = replace(model.measured(values, errors), trim=())
    trimmed = replace(found, trim=_trim(ratios[0], units * found.response(ratios[0].hertz)))

    def misfit(sides: Sides, trial: NodeModel) -> float:
        sides = sides.calibrated(trial)
        return sides.energy(sides.z - sides.ratio * sides.p)

    return (
        trimmed
        if all(misfit(each, trimmed) < policy.TRIM_LEAVES * misfit(each, found) for each in equations)
        else found
    )
