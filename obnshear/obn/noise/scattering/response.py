"""Learn a node's scattering response from cross-ghosting.

Scatterers do not move, so their noise is a fixed, causal filter of the wavefield that depends on its direction s:

    N = Σ h_c(s) * c,    over the components c = X, Y, P and the past of Z.

Fitting that to Z would take the signal too. The cross-ghosting residual r holds no signal, only (W − 1) N, and a wave
keeps its direction on the trip W. So the taps are those that

    minimise Σ w² (r − Σ h_c(s) * (W − 1) c − g(s) * P₀)² + Σ (h / prior)².

P₀ is the hydrophone's direct wave, which the relation does not cancel. Its filter g is fitted, and never subtracted.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from obnshear.obn.noise.scattering.bank import LEAD, FilterBank, gram
from obnshear.obn.noise.scattering.solver import Solver
from obnshear.obn.operators.crossghosting import Sides
from obnshear.obn.operators.obliquity import Angles, DipAngles
from obnshear.screening.flaws import Mask, unspoilt
from obnshear.traces import Array
from obnshear.transforms.resample import Band
from obnshear.transforms.smooth import smooth
from obnshear.transforms.tilefk import planar
from obnshear.transforms.wiener import Matcher

LENGTH, _DECAY = 0.45, 0.25  # seconds: of the filter, and of its likely size
# A scattered wave takes time to reach the node. Earlier taps would fit errors in cos θ.
_FIRST_LAG = 0.8  # periods of the highest frequency
# The prior of g: the lags that may vary freely with angle, its decay in seconds, and its size.
_PULSE_SECONDS, _DIRECT_DECAY, _DIRECT_SIZE = 0.012, 0.1, 10.0
_DAMPING = 0.02  # of the mean energy of a column, for a tap whose prior is 1
_STEPS = 10  # of conjugate gradients, before the calibration is trimmed and again after it
_HELD_OUT_ONE_IN, _HELD_OUT_SECONDS = 7, 0.3
_LOUD_SECONDS = 0.1


@dataclass(frozen=True)
class TrainingSet:
    """What the response is learnt from. Tensors are (traces, time)."""

    equation: Sides
    """Cross-ghosting, with the calibration that the noisy Z gave."""
    components: dict[str, Tensor]
    """By name, with "z" and "p", each of about unit size."""
    sides: dict[str, Tensor]
    """(W − 1) of each."""
    angles: Angles
    around: Tensor
    """(traces, harmonics) of the azimuth."""
    direct_wave: Tensor
    """cos θ P₀"""
    weights: Tensor
    """Unlike the equation's own, these include the direct wave."""
    patches: Tensor
    """A number for each trace, shared by its neighbours."""
    first_z_lag: float
    """In periods of the highest frequency. Any sooner, and Z would predict itself."""
    steep: Tensor | None = None
    """Where the waves are known to be steep."""


@dataclass(frozen=True)
class Response:
    """`taps` suit a `FilterBank` of the components by angle."""

    taps: Tensor
    best_fit: float
    """How far the held-out cross-ghosting residual lies below the cleaned Z, in dB: of all waves, or of steep ones."""
    curve: Array


def predictable(unflawed: Mask, whole: Mask, dt: float) -> Mask:
    """Where the filter may act: on `whole` traces, and not for its length after a flaw.

    Where a component is missing or flawed, the others' shares no longer cancel the signal that they hold.
    """
    return unspoilt(unflawed, round(LENGTH / dt)) & whole


def predict(components: Tensor, angles: Angles, around: Tensor, taps: Tensor, band: Band) -> Tensor:
    """From (components, traces, time)."""
    if isinstance(angles, DipAngles):  # dips have no azimuth, so each component's filters are one factor in f-k
        responses = torch.fft.rfft(F.pad(taps[0], (0, angles.padded[1] - taps.shape[2])).roll(-LEAD, 1))
        responses = responses.unflatten(0, (len(components), -1)) * (angles.frequency <= band.top)
        factors = torch.complex(*(torch.einsum("csf,skf->ckf", each, angles.shapes) for each in planar(responses)))
        return angles.from_fk((factors * angles.to_fk(components)).sum(0))
    columns = angles.scaled(components[:, None], angles.shapes).flatten(0, 1)
    return FilterBank(columns, around, taps.shape[2], band.share)(taps)


def _priors(training: TrainingSet, shapes: int, lags: int) -> tuple[Tensor, Tensor]:
    """The likely sizes of h and of g, each as (harmonics, (components and direct wave) × shapes, lags)."""
    device, count = training.around.device, training.around.shape[1]
    lag = training.equation.band.dt * (torch.arange(lags, device=device) - LEAD)
    order = torch.arange(shapes, device=device)[:, None] + 1.0
    harmonic = torch.cat([torch.ones(1, device=device), *[torch.arange(1, count // 2 + 1, device=device)] * 2])
    # Late taps, and quick changes with angle or azimuth, are less likely.
    likely = 2 * torch.exp(-lag.abs() / _DECAY) / order / harmonic.sqrt()[:, None, None]
    noise, direct = likely.new_zeros(2, count, len(training.sides) + 1, shapes, lags)
    for number, name in enumerate(training.sides):
        noise[:, number] = likely * (
            lag * training.equation.band.top >= (training.first_z_lag if name == "z" else _FIRST_LAG)
        )
        if name in "xy":  # what is left of the leak is at once, and the same from every direction
            noise[0, number, 0] = likely[0, 0]
    noise[1:, :, 0] = 0  # a vertical wave has no azimuth, and the other shapes vanish there
    # The seabed reflects the pulse differently at each angle, but the bubble that follows is the source's own.
    by_angle = torch.where(lag.abs() < _PULSE_SECONDS, 1.0, order**-3)
    direct[0, -1] = _DIRECT_SIZE * torch.exp(-lag.abs() / _DIRECT_DECAY) * by_angle
    return noise.flatten(1, 2), direct.flatten(1, 2)


def learn_response(training: TrainingSet) -> Response:
    """Fit g alone, then h and g with the calibration left free, then both again with it trimmed anew."""
    equation, band, z_side = training.equation, training.equation.band, training.equation.z
    lags = LEAD + min(round(LENGTH / band.dt), z_side.shape[1] // 3)
    # Blocks of a patch by a stretch of time are held out, staggered from one patch to the next.
    block = (band.dt * torch.arange(z_side.shape[1], device=z_side.device) / _HELD_OUT_SECONDS).long()
    held_out = (training.patches[:, None] + 3 * block) % _HELD_OUT_ONE_IN == 0
    fitted = training.weights * ~held_out

    # The operator, and the priors in the units of its columns.
    angles, by_angle = training.angles, training.angles.shapes
    columns = torch.cat([angles.scaled(each, by_angle) for each in (*training.sides.values(), training.direct_wave)])
    shapes = len(by_angle)
    bank, products = FilterBank(columns, training.around, lags, band.share), gram(columns.mul_(training.weights), lags)
    del columns
    unit = (_DAMPING * products.diagonal()[: -shapes * lags].mean() + 1e-30).rsqrt()
    of_noise, of_direct = (unit * each for each in _priors(training, shapes, lags))

    def levels(data: Tensor) -> Array:
        """In dB after the direct wave, where fitted and where held out."""
        energies = torch.stack([(data * equation.weights * part).square().sum() for part in (~held_out, held_out)])
        return 10 * np.log10(energies.double().cpu().numpy() + 1e-30)

    def plainly(residual: Tensor) -> Tensor:
        return fitted**2 * residual

    # The direct wave goes first, or the horizontals' own direct wave would be fitted to it.
    p_side = equation.matched().p
    taps = Solver(bank, products, of_direct).solve(z_side - p_side, torch.zeros_like(of_direct), plainly, 2)
    start = z_side - p_side - bank(taps)

    # Noise biases that calibration, so at first a correction to it is projected out of every step.
    solver, hydrophone = Solver(bank, products, of_noise + of_direct), Matcher(p_side, fitted)
    taps = solver.solve(z_side - p_side, taps, lambda each: fitted * hydrophone.unexplained(each), _STEPS)
    cleaned = z_side - bank(taps)
    p_side = replace(equation, z=cleaned, p=p_side, weights=fitted).matched().p
    taps = solver.solve(z_side - p_side, taps, plainly, _STEPS)
    left = z_side - p_side - bank(taps)
    curve = np.array([levels(each) for each in (start, cleaned - p_side, left)])
    del bank, solver

    # The judges. Noise that no filter predicts is left too, but unlike a failure of the relation it does not follow P.
    taps, z = taps[:, :-shapes], training.components["z"]  # h, without g
    noise = predict(torch.stack([*training.components.values()]), angles, training.around, taps, band)
    loud = smooth((p_side * equation.weights).square(), (_LOUD_SECONDS / band.dt,)) ** 0.25
    best_fit = float(levels(loud * (z - noise))[1] - levels(loud * left)[1])
    # In shallow water, grazing waves fit the relation poorly anyway. A slope or a rough sea spoils steep ones too.
    if training.steep is not None and (training.steep & held_out & (equation.weights > 0)).any():
        best_fit = max(best_fit, float(levels(training.steep * (z - noise))[1] - levels(training.steep * left)[1]))
    return Response(taps, best_fit, (curve - curve[0]).T)
