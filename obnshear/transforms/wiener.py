"""Short least-squares matching filters."""

import torch
from torch import Tensor

from obnshear.transforms.delays import filtered

_DAMPING = 1e-4


def convolve(data: Tensor, taps: Tensor) -> Tensor:
    """With a centred filter."""
    return filtered(data[None], taps[None], -(len(taps) // 2))


class Matcher:
    """Three taps from one `source`, with amplitude `weights`, to any target: a gain, a small delay and a tilt."""

    def __init__(self, source: Tensor, weights: Tensor) -> None:
        # A spike, and its first and second differences.
        self._filters = torch.tensor([[0.0, 1.0, 0.0], [0.5, 0.0, -0.5], [0.25, -0.5, 0.25]], device=source.device)
        self._weights = weights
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
