"""Random training crops."""

from collections.abc import Sequence

import torch
from torch import Tensor


def random_index(count: int) -> int:
    return int(torch.randint(count, ()))


def random_sign() -> int:
    return 2 * random_index(2) - 1


def random_mirror(gather: Tensor) -> Tensor:
    """With a random sign and a random order of the traces."""
    return random_sign() * (gather.flip(0) if random_index(2) else gather)


def random_window(shape: Sequence[int], size: Sequence[int]) -> tuple[slice, ...]:
    """A window of `size`, or less where `shape` is smaller. Edges are drawn about as often as the middle."""
    window = []
    for total, wanted in zip(shape, size, strict=True):
        last, overhang = max(total - wanted, 0), wanted // 3
        start = min(max(random_index(last + 2 * overhang + 1) - overhang, 0), last)
        window.append(slice(start, start + wanted))
    return tuple(window)


def window_around(point: Sequence[int], shape: Sequence[int], size: Sequence[int]) -> tuple[slice, ...]:
    """A window with `point` somewhere in its middle half, as far as the edges allow."""
    starts = (centre - wanted // 4 - random_index(wanted // 2) for centre, wanted in zip(point, size, strict=True))
    inside = (max(min(start, total - wanted), 0) for start, total, wanted in zip(starts, shape, size, strict=True))
    return tuple(slice(start, start + wanted) for start, wanted in zip(inside, size, strict=True))


def random_crops(data: Tensor, size: Sequence[int], count: int) -> Tensor:
    """`count` crops of the last axes of `data`, stacked on a new first axis."""
    whole = (slice(None),) * (data.ndim - len(size))
    return torch.stack([data[whole + random_window(data.shape[-len(size) :], size)] for _ in range(count)])
