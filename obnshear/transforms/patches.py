"""The one patcher: overlapping windows over the last axes of an array, and their seamless sum."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor


class _AxisWindows:
    """Windows along one axis. The squares of their tapers sum to one at every sample."""

    def __init__(self, size: int, window: int, hop: int, pad: bool) -> None:
        hop = max(1, min(hop, window))
        if pad and size > 1:
            starts = np.arange(hop - window, size, hop)
        else:
            window = min(window, size)
            starts = np.linspace(0, size - window, -(-(size - window) // hop) + 1).round().astype(int)
        index = starts[:, None] + np.arange(window)
        inside = (index >= 0) & (index < size)
        # A window that overlaps by less than half is flat in the middle.
        ramp = max(1, min(window - hop, window / 2))
        from_edge = np.minimum(np.arange(window), np.arange(window)[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(from_edge / ramp, 1)) ** (2 if 3 * hop <= window else 1) * inside
        index = index.clip(0, size - 1)
        taper /= np.sqrt(np.bincount(index.ravel(), taper.ravel() ** 2, size))[index]
        self.size, self.window, self.starts = size, window, starts
        self.index, self.taper = torch.from_numpy(index.ravel()), torch.from_numpy(taper)

    def windows(self, device: torch.device) -> list[tuple[slice, Tensor]]:
        """Each unpadded one, with its taper."""
        tapers = self.taper.to(device, torch.float32)
        return [
            (slice(start, start + self.window), each) for start, each in zip(self.starts.tolist(), tapers, strict=True)
        ]


class Patcher:
    """Cuts (..., *shape) into (..., *counts, *window).

    With `pad`, windows lie on a regular grid that runs past the edges, as a local transform needs. Without, they
    stay inside the array and shrink to fit it, as a network or a local fit needs.
    """

    def __init__(self, shape: Sequence[int], window: Sequence[int], hop: Sequence[int], pad: bool = False) -> None:
        self.axes = [_AxisWindows(*sizes, pad) for sizes in zip(shape, window, hop, strict=True)]
        self.window = tuple(axis.window for axis in self.axes)
        self.counts = tuple(len(axis.starts) for axis in self.axes)

    def split(self, data: Tensor, taper_power: int = 0) -> Tensor:
        rank = len(self.axes)
        lead = data.ndim - rank
        for number, axis in enumerate(self.axes):
            dim = lead + 2 * number
            data = data.index_select(dim, axis.index.to(data.device)).unflatten(dim, axis.taper.shape)
            if taper_power:
                data *= self._taper(axis, taper_power, data, dim)
        return data.permute(*range(lead), *range(lead, data.ndim, 2), *range(lead + 1, data.ndim, 2))

    def join(self, patches: Tensor, taper_power: int = 2) -> Tensor:
        """The inverse of `split` when the two taper powers add up to 2, and its adjoint when both are 1."""
        rank = len(self.axes)
        lead = patches.ndim - 2 * rank
        data = patches.permute(*range(lead), *(lead + number + side for number in range(rank) for side in (0, rank)))
        for number, axis in reversed(list(enumerate(self.axes))):
            dim = lead + 2 * number
            data = (data * self._taper(axis, taper_power, data, dim)).flatten(dim, dim + 1)
            total = data.new_zeros(*data.shape[:dim], axis.size, *data.shape[dim + 1 :])
            data = total.index_add_(dim, axis.index.to(data.device), data)
        return data

    @staticmethod
    def _taper(axis: _AxisWindows, power: int, like: Tensor, dim: int) -> Tensor:
        taper = (axis.taper**power).to(like.device, like.real.dtype)
        return taper.reshape(*taper.shape, *[1] * (like.ndim - dim - 2))

    def tiles(self) -> Iterator[tuple[tuple[slice, ...], Tensor]]:
        """Each unpadded window with its weight in the sum, for work that cannot hold all patches at once."""
        for windows in itertools.product(*(axis.windows(torch.device("cpu")) for axis in self.axes)):
            weight = torch.ones(())
            for _, taper in windows:
                weight = weight[..., None] * taper**2
            yield tuple(where for where, _ in windows), weight
