"""The filter from the hydrophone to the geophone.

Sensors differ by a gain, a polarity and perhaps a small delay, for which three taps will do. Raw ones also differ by
their low cuts, which is smooth in the logarithm of frequency. A free filter would fit scattered noise as well, so the
three taps are refined only by a few bands, and only where that is clearly needed.
"""

import math

import torch
from torch import Tensor

from obnshear.transforms.delays import filtered

SECONDS = 0.4
"""The length of the finer filter."""
_OCTAVES = 0.75  # from one band to the next
_FINE_MUST_LEAVE = 0.7  # at most, of the misfit's energy
_LOWEST_HZ = 4.0
_DAMPING = 1e-4


def convolve(data: Tensor, taps: Tensor) -> Tensor:
    """With a centred filter."""
    return filtered(data[None], taps[None], -(len(taps) // 2))


def _three_taps(device: torch.device) -> Tensor:
    """A spike and its first and second differences, as (3, taps)."""
    return torch.tensor([[0.0, 1.0, 0.0], [0.5, 0.0, -0.5], [0.25, -0.5, 0.25]], device=device)


def _bands(dt: float, seconds: float, device: torch.device) -> Tensor:
    """(filters, taps): overlapping centred band-pass filters that add up to a spike, and the same turned by 90°."""
    half = round(seconds / dt / 2)
    count = max(1, math.floor(math.log2(0.5 / dt / _LOWEST_HZ) / _OCTAVES) + 2)
    place = (torch.fft.rfftfreq(8 * half + 8, dt, device=device) / _LOWEST_HZ).clamp(min=1).log2() / _OCTAVES
    gains = torch.cos(torch.pi / 2 * (place - torch.arange(count, device=device)[:, None]).clamp(-1, 1)) ** 2
    lags = torch.arange(-half, half + 1, device=device)
    taps = torch.fft.irfft(torch.cat([gains + 0j, 1j * gains]))[..., lags]
    return taps * torch.cos(torch.pi / 2 * lags / (half + 1)) ** 2


class Matcher:
    """Least squares from one `source`, with amplitude `weights`, to any target. All are (traces, time).

    The filter is a weighted sum of (filters, taps), or else has three taps.
    """

    def __init__(self, source: Tensor, weights: Tensor, filters: Tensor | None = None) -> None:
        self._filters, self._weights = _three_taps(source.device) if filters is None else filters, weights
        self._columns = torch.stack([(convolve(source, each) * weights).flatten() for each in self._filters])
        normal = (self._columns @ self._columns.T).double()
        normal.diagonal().add_(_DAMPING * normal.diagonal().max() + 1e-30)
        self._inverse = torch.linalg.inv_ex(normal)[0].float()

    def _coefficients(self, weighted: Tensor) -> Tensor:
        return self._inverse @ (self._columns @ weighted.flatten())

    def taps(self, target: Tensor) -> Tensor:
        return self._coefficients(target * self._weights) @ self._filters

    def unexplained(self, target: Tensor) -> Tensor:
        """The weighted misfit of the best filter."""
        weighted = target * self._weights
        return weighted - (self._coefficients(weighted) @ self._columns).view_as(weighted)


def refinement(source: Tensor, misfit: Tensor, weights: Tensor, dt: float) -> Tensor | None:
    """A finer filter of `source`, if it accounts for much of the `misfit` that three taps left."""
    fine = Matcher(source, weights, _bands(dt, SECONDS, source.device))
    left = fine.unexplained(misfit).square().sum()
    return fine.taps(misfit) if left < _FINE_MUST_LEAVE * (misfit * weights).square().sum() else None
