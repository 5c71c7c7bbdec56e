"""Local averages."""

import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

_MAX_MATRIX = 256


@functools.lru_cache(256)
def _weights(size: int, radius: float, periodic: bool, parts: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    """(outputs, inputs) along an axis whose values have `parts` numbers each."""
    position = torch.arange(size)
    distance = (position[:, None] - position).abs()
    matrix = (radius - (torch.minimum(distance, size - distance) if periodic else distance)).clamp(min=0).to(dtype)
    return torch.kron(matrix / matrix.sum(1, keepdim=True), torch.eye(parts, dtype=dtype)).to(device)


def smooth(data: Tensor, radii: Sequence[float], wrap: Sequence[int] = ()) -> Tensor:
    """A triangle average over the last axes. Radius 1 changes nothing; axes in `wrap` (negative) are periodic.

    Weights are summed directly: running sums and FFTs would bury weak samples in the rounding error of strong ones.
    """
    shape, parts = data.shape, 1 + data.is_complex()
    values = torch.view_as_real(data.resolve_conj()) if data.is_complex() else data
    for dim, radius in zip(range(-len(radii), 0), radii, strict=True):
        size, inner = shape[dim], math.prod(shape[len(shape) + dim + 1 :])
        if radius <= 1 or size <= 1 or not data.numel():
            continue
        if size > _MAX_MATRIX and dim not in wrap:
            values = _triangle(values.reshape(-1, size, inner * parts), radius)
            values /= _triangle(values.new_ones(1, size, 1), radius)
        elif inner == 1:
            matrix = _weights(size, radius, dim in wrap, parts, values.device, values.dtype)
            values = values.reshape(-1, size * parts) @ matrix.T
        else:
            matrix = _weights(size, radius, dim in wrap, 1, values.device, values.dtype)
            values = matrix @ values.reshape(-1, size, inner * parts)
    return torch.view_as_complex(values.reshape(*shape, 2)) if data.is_complex() else values.reshape(shape)


def _triangle(data: Tensor, radius: float) -> Tensor:
    """Along the middle of three axes."""
    total = data * radius
    for shift in range(1, min(int(radius) + 1, data.shape[1])):
        total[:, shift:].add_(data[:, :-shift], alpha=radius - shift)
        total[:, :-shift].add_(data[:, shift:], alpha=radius - shift)
    return total


def fade(share: Tensor) -> Tensor:
    """From 0 to 1 as `share` does, without corners."""
    return torch.sin(torch.pi / 2 * share.clamp(0, 1)) ** 2
