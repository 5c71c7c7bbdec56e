"""Filters from the horizontals to Z whose taps may vary smoothly over the gather."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from obnshear.transforms.delays import filtered, lagged

_GRID = 129  # points along each axis at which the modes are tabulated
_WEAKEST_MODE = 1e-4  # of the strongest mode's variance


@functools.cache
def _modes(smoothness: float) -> tuple[Tensor, Tensor]:
    """Factors along each axis of the leading modes of a Gaussian random field with this correlation length."""
    position = torch.linspace(0, 1, _GRID, dtype=torch.float64)
    variance, vectors = torch.linalg.eigh(torch.exp(-0.5 * ((position[:, None] - position) / smoothness) ** 2))
    variance = variance.clamp(min=0)
    across, along = torch.nonzero(variance[:, None] * variance > _WEAKEST_MODE * variance.max() ** 2).T
    modes = (vectors * variance.sqrt()).float()
    return modes[:, across], modes[:, along]


def smooth_basis(smoothness: float, traces: Tensor, times: Tensor) -> tuple[Tensor, Tensor]:
    """Mode m at trace i and time j is `across[i, m] * along[j, m]`.

    Positions and `smoothness` are fractions of an axis. The modes carry their prior size, so plain damping of their
    coefficients favours slow variation.
    """

    def sample(modes: Tensor, position: Tensor) -> Tensor:
        index = position.clamp(0, 1) * (_GRID - 1)
        left = index.long().clamp(max=_GRID - 2)
        modes = modes.to(position.device)
        return torch.lerp(modes[left], modes[left + 1], (index - left)[:, None])

    across, along = _modes(smoothness)
    return sample(across, traces), sample(along, times)


@dataclass(frozen=True)
class Structure:
    """A filter of `taps` taps a component, of which the first `varying` change over `smoothness` of the gather."""

    taps: int
    varying: int = 0
    smoothness: float = 1.0


@dataclass(frozen=True)
class LeakFilter:
    """leak(x, t) = Σ (steady + Σₘ driftₘ φₘ(x, t)) H(x, t − lag), over the lags and the horizontals H.

    φ is the `smooth_basis`. `steady` is (taps × components) and `drift` is (modes, varying taps × components), in the
    order of `lags`.
    """

    structure: Structure
    lags: Sequence[int]
    steady: Tensor
    drift: Tensor

    def apply(self, references: Tensor, traces: Tensor, times: Tensor, step: int = 1) -> Tensor:
        """The leak of the horizontals, `references`, where one lag is `step` samples.

        `traces` and `times` are positions from 0 to 1.
        """
        count, lags = len(references), [step * lag for lag in self.lags[: self.structure.taps]]
        taps = references.new_zeros(count, max(lags) - min(lags) + 1)
        taps[:, [lag - min(lags) for lag in lags]] = self.steady.view(-1, count).T
        leak = filtered(references, taps, min(lags))
        across, along = smooth_basis(self.structure.smoothness, traces, times)
        for column, drift in enumerate(self.drift.T):
            leak.addcmul_((across * drift) @ along.T, lagged(references[column % count], [lags[column // count]]))
        return leak

    def from_outside(self, references: Tensor, traces: Tensor, times: Tensor, step: int) -> Tensor:
        """What the taps would bring in from before and after the record, were the record mirrored there."""
        reach = step * max(map(abs, self.lags[: self.structure.taps]))
        leak = torch.zeros_like(references[0])
        if reach:
            head, tail = references[..., :reach].flip(-1), references[..., -reach:].flip(-1)
            early = self.apply(F.pad(head, (0, reach)), traces, times[:reach].repeat(2), step)
            late = self.apply(F.pad(tail, (reach, 0)), traces, times[-reach:].repeat(2), step)
            leak[:, :reach] += early[:, reach:]
            leak[:, -reach:] += late[:, :reach]
        return leak
