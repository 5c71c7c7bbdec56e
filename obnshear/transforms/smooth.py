"""Local averages."""

from collections.abc import Sequence

import torch
from torch import Tensor

_MAX_MATRIX = 256


def smooth(data: Tensor, radii: Sequence[float], wrap: Sequence[int] = ()) -> Tensor:
    """A triangle average over the last axes. Radius 1 changes nothing; axes in `wrap` (negative) are periodic.

    Weights are summed directly: running sums and FFTs would bury weak samples in the rounding error of strong ones.
    """
    for dim, radius in zip(range(-len(radii), 0), radii, strict=True):
        size = data.shape[dim]
        if radius <= 1 or size <= 1:
            continue
        moved = data.movedim(dim, -1)
        if size <= _MAX_MATRIX or dim in wrap:
            position = torch.arange(size, device=data.device)
            distance = (position[:, None] - position).abs()
            distance = torch.minimum(distance, size - distance) if dim in wrap else distance
            matrix = (radius - distance).clamp(min=0).to(data.dtype)
            moved = moved @ (matrix / matrix.sum(0))
        else:
            moved = _triangle(moved, radius) / _triangle(moved.new_ones(size), radius)
        data = moved.movedim(-1, dim)
    return data


def _triangle(data: Tensor, radius: float) -> Tensor:
    total = data * radius
    for shift in range(1, min(int(radius) + 1, data.shape[-1])):
        total[..., shift:].add_(data[..., :-shift], alpha=radius - shift)
        total[..., :-shift].add_(data[..., shift:], alpha=radius - shift)
    return total


def fade(share: Tensor) -> Tensor:
    """From 0 to 1 as `share` does, without corners."""
    return torch.sin(torch.pi / 2 * share.clamp(0, 1)) ** 2
