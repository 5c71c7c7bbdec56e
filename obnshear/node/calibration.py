"""Match the geophone to the hydrophone, from the gather alone.

Matching first arrivals would fold the seabed's impedance into the gain. The sea surface gives a cleaner condition:
after the direct wave, what comes down is what went up, delayed by W and reversed. With P = D + U and Z = D - U that is
(1 + W) P = -(1 - W) Z, whatever lies below.
"""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from obnshear.errors import warn
from obnshear.node.water import Water
from obnshear.transforms.delays import lagged

_OVERSAMPLING = 8
_CANDIDATES = 4
_WEAKEST_ECHO = 0.025
_MIN_EXPLAINED = 0.4


@dataclass(frozen=True)
class Calibration:
    """Centred filters from normalised Z to P, and back."""

    to_p: Tensor
    to_z: Tensor
    report: str


def convolve(data: Tensor, taps: Tensor) -> Tensor:
    return F.conv1d(data[:, None], taps.flip(0)[None, None], padding=len(taps) // 2)[:, 0]


def _match(source: Tensor, target: Tensor, mask: Tensor, half: int) -> tuple[Tensor, float, float]:
    """The least-squares filter, the energy it leaves, and the share it explains. It is damped towards a plain gain."""
    normal = source.new_zeros(2 * half + 2, 2 * half + 2, dtype=torch.float64)
    for inputs, wanted, kept in zip(source.split(16), target.split(16), mask.split(16), strict=True):
        rows = (torch.cat([lagged(inputs[None], range(-half, half + 1)), wanted[None]]) * kept).flatten(1).double()
        normal += rows @ rows.T
    matrix, right, energy = normal[:-1, :-1].clone(), normal[:-1, -1], float(normal[-1, -1])
    damping = torch.full_like(right, 1e-3 * float(matrix[half, half]) + 1e-30)
    damping[half] *= 1e-6
    taps = torch.linalg.solve(matrix + damping.diag(), right)
    explained = float(2 * taps @ right - taps @ matrix @ taps)
    return taps.float(), energy - explained, explained / (energy or 1.0)


def _delays(echoes: Tensor, reach: int) -> list[int]:
    """The strongest troughs of the autocorrelation. The surface reverses a wave, so the water's echo is one."""
    if not len(echoes):
        return []
    nearby = F.max_pool1d(echoes.abs()[None], 2 * reach + 1, 1, reach)[0]  # the side lobe of a peak is no echo
    troughs = torch.nonzero((-echoes == nearby) & (echoes < -_WEAKEST_ECHO * echoes[0]))[:, 0]
    return troughs[echoes[troughs].argsort()[:_CANDIDATES]].tolist()


def calibrate(z: Tensor, p: Tensor, water: Water, half: int, delay: float | None) -> Calibration:
    """`z` is already divided by cos θ. `delay` is the water's vertical two-way time, if it is known."""
    echoes = water.echoes(p, _OVERSAMPLING)
    period = 4 * int((echoes <= 0).int().argmax()) if len(echoes) else 0  # the first zero is at a quarter period
    size = p.abs()
    onset = (size >= 0.5 * size.amax(1, keepdim=True)).int().argmax(1, keepdim=True)
    late = torch.arange(p.shape[1], device=p.device) > onset + 1.25 * period / _OVERSAMPLING

    best = None
    for candidate in [delay] if delay else [lag * water.dt / _OVERSAMPLING for lag in _delays(echoes, 3 * period // 4)]:
        source, target = p + water.round_trip(p, candidate), water.round_trip(z, candidate) - z
        # Z is the target, so that its noise does not bias the filter.
        taps, misfit, explained = _match(source, target, late, half)
        if explained > _MIN_EXPLAINED and (best is None or misfit < best[0]):
            best = misfit, taps, f"calibrated on the sea-surface echo at {candidate:.3f} s"
    if best is None:
        warn(
            "found no sea-surface echo to calibrate on; the gain from the first arrivals includes the seabed's contrast"
        )
        best = 0.0, _match(p, z, ~late, half)[0], "calibrated on the first arrivals"
    _, to_z, report = best
    return Calibration(_match(convolve(p, to_z), p, torch.ones_like(late), half)[0], to_z, report)
