"""What the horizontals say of the converted waves on Z, before any network.

One shear wave reaches all three geophones through the same ground. So the noise on Z is in part a filter of X and Y,
which rings for up to a second and changes with the dip:

    n(f, k) = a(f, k) X + b(f, k) Y + r,    σ²(r) = w(f, x) (|X|² + |Y|²)

Here X and Y are without their P waves, as far as those can be found. Beyond the P waves' moveout Z is mostly noise,
which gives w, and far beyond it all noise. Fitted to Z itself the filter would still take signal, so it is fitted to
the noise found so far, twice over.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from obnshear.slow.frame import MoveoutFrame, average
from obnshear.transforms.localfk import LocalFK
from obnshear.transforms.resample import power_of
from obnshear.transforms.smooth import smooth

FAINTEST = 1e-6
"""A power that counts as none, in working traces."""
_NEAR = 1.5, 1.5, 1.5, 2  # about as far as the frame spreads one wave
_RINGING_TRACES, _RINGING_SECONDS, _DAMPING, _STEPS = 16, 2.0, 0.02, 2
_P_WAVE_METRES, _P_WAVE_SECONDS = 150.0, 0.3
_LEVEL_RADII = 12, 1, 1, 3


def nearby(power: Tensor) -> Tensor:
    return average(power, _NEAR) + FAINTEST


class DipFilter:
    """Least squares on the `columns`, each (traces, time), at each frequency and dip of a window of that size."""

    def __init__(self, columns: Tensor, traces: int, samples: float) -> None:
        self._frame = LocalFK(columns.shape[1:], (traces, 2 * max(2, round(samples / 2))), 2)
        self._columns = self._frame.forward(columns)
        normal = torch.einsum("ixtkf,jxtkf->kfij", self._columns.conj(), self._columns)
        power = power_of(self._columns).sum((0, 1, 2))[..., None, None]
        damping = _DAMPING * power + 1e-4 * power.mean() + FAINTEST
        self._inverse = torch.linalg.inv(normal + damping * torch.eye(len(columns), device=columns.device))

    def predicted(self, target: Tensor) -> Tensor:
        products = (self._columns.conj() * self._frame.forward(target)).sum((1, 2))
        factors = torch.einsum("kfij,jkf->ikf", self._inverse, products)
        return self._frame.inverse((factors[:, None, None] * self._columns).sum(0))


def noise_level(frame: MoveoutFrame, of_z: Tensor, of_horizontals: Tensor) -> Tensor:
    """w, from their powers nearby. It is a geometric mean, which a dipping reflection hardly moves."""
    weights = (frame.beyond_signal - 1).clamp(0, 1) * of_horizontals
    logs, total = (
        smooth(each.sum((1, 2), keepdim=True), _LEVEL_RADII)
        for each in (weights * (of_z / of_horizontals).log(), weights)
    )
    # Where every dip may be signal, as at the lowest frequencies, there is no evidence of noise.
    return (logs / total.clamp(min=1e-30)).exp() * (total > 0)


def without_p_waves(frame: MoveoutFrame, z: Tensor, horizontals: Tensor) -> Tensor:
    """A P wave is on a horizontal as a local multiple of Z. It is taken out as far as the two correlate."""
    p_waves = frame.fk.inverse(frame.fk.forward(z) * frame.within_signal)
    radii = _P_WAVE_METRES / frame.spacing, _P_WAVE_SECONDS / frame.dt
    of_z, of_horizontals = (smooth(each.square(), radii) + FAINTEST for each in (p_waves, horizontals))
    shared = smooth(horizontals * p_waves, radii)
    return horizontals - p_waves * (shared / of_z) * shared.abs() / (of_z * of_horizontals).sqrt()


@dataclass(frozen=True)
class Taught:
    """The horizontals' `shear` and `predicted`, a X + b Y, are working traces. The others are in the frame."""

    shear: Tensor
    predicted: Tensor
    rest: Tensor
    """Z less that."""
    shear_power: Tensor
    level: Tensor
    share: Tensor
    """Of the rest, that is noise."""


def teach(frame: MoveoutFrame, z: Tensor, horizontals: Tensor) -> Taught:
    """From working traces."""
    shear = without_p_waves(frame, z, horizontals)
    near = nearby(power := power_of(frame.fk.forward(shear)).sum(0))
    ringing = DipFilter(shear, _RINGING_TRACES, _RINGING_SECONDS / frame.dt)

    def after(predicted: Tensor) -> Taught:
        of_rest = nearby(power_of(rest := frame.fk.forward(z - predicted)))
        level = noise_level(frame, of_rest, near)
        share = (level * near / of_rest).clamp(max=1).maximum(frame.too_steep)
        return Taught(shear, predicted, rest, power, level, share)

    taught = after(torch.zeros_like(z))
    for _ in range(_STEPS):
        taught = after(ringing.predicted(taught.predicted + frame.fk.inverse(taught.rest * taught.share)))
    return taught
