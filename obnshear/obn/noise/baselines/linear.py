"""The linear layer beside the U-Nets: one steady filter of each horizontal.

    minimise Σ w (b * (Z − Σ h * H))² + damping |h|²

b whitens what is left of Z, and w is its inverse local power. So the filter is learnt at the frequencies and in the
places where the signal is weak.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from obnshear.transforms.delays import filtered, lagged, whitening

_LEAD_TAPS, _MOST_TAPS, _SHORT_TAPS = 3, 96, 5
_MOST_ROWS, _ROWS_AT_ONCE = 100_000, 16_000
_DAMPINGS = 1e-2, 1e-4, 1e-6
_WHITENING_SAMPLES = 12


class LinearLayer:
    """For (horizontals, traces, time), with delays of up to `longest` samples."""

    def __init__(self, horizontals: Tensor, longest: int) -> None:
        traces, samples = horizontals.shape[1:]
        self._sizes = horizontals.square().mean((1, 2), keepdim=True).sqrt() + 1e-30
        self._horizontals = horizontals / self._sizes
        self._lags = range(-min(_LEAD_TAPS, samples // 4), min(longest, _MOST_TAPS, samples // 4) + 1)
        self._fitted = torch.arange(0, traces, -(-traces * samples // _MOST_ROWS), device=horizontals.device)

    def fits(self, z: Tensor, residual: Tensor, weigh: Callable[[Tensor], Tensor]) -> list[Tensor]:
        """Filters of a few lengths and dampings, as (horizontals, lags). `weigh` gives a residual's weights."""
        taps, first = whitening(residual * weigh(residual).sqrt(), _WHITENING_SAMPLES)

        def whitened(data: Tensor) -> Tensor:
            return filtered(data.flatten(0, -2)[None], taps[None], first).view_as(data)

        roots, target, sources = weigh(whitened(residual)).sqrt(), whitened(z), whitened(self._horizontals)

        # The products of [delayed horizontals, Z]. Lags are outermost, so a shorter filter's are a leading block.
        size = len(self._lags) * len(sources)
        normal = z.new_zeros(size + 1, size + 1, dtype=torch.float64)
        for traces in self._fitted.split(max(1, _ROWS_AT_ONCE // z.shape[1])):
            rows = (torch.cat([lagged(sources[:, traces], self._lags), target[None, traces]]) * roots[traces]).flatten(
                1
            )
            normal += rows @ rows.T
        lengths = {min(each, len(self._lags)) for each in (_LEAD_TAPS + _SHORT_TAPS, len(self._lags) // 3, size)}
        return [self._taps(normal, length, damping) for length in sorted(lengths - {0}) for damping in _DAMPINGS]

    def _taps(self, normal: Tensor, length: int, damping: float) -> Tensor:
        """The filter of the first `length` lags, padded with zeros to all of them."""
        used = length * len(self._horizontals)
        matrix = normal[:used, :used].clone()
        matrix.diagonal().add_(damping * matrix.diagonal().mean() + 1e-30)
        taps = torch.linalg.solve_ex(matrix, normal[:used, -1])[0].float().view(length, -1).T
        return torch.nn.functional.pad(taps, (0, len(self._lags) - length))

    def leak(self, taps: Tensor) -> Tensor:
        return filtered(self._horizontals, taps, self._lags[0])

    def fine_leak(self, taps: Tensor, horizontals: Tensor, step: int) -> Tensor:
        """From the horizontals before they were decimated by `step`, so that none of their band is lost."""
        spread = taps.new_zeros(len(taps), (taps.shape[1] - 1) * step + 1)
        spread[:, ::step] = taps
        return filtered(horizontals / self._sizes, spread, step * self._lags[0])
