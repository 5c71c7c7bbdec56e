"""Random training crops, and inference in tiles."""

from collections.abc import Callable, Iterable, Sequence

import torch
from torch import Tensor

from obnshear.device import mixed_precision
from obnshear.transforms.patches import Patcher

Mirror = tuple[int, tuple[int, ...]]
"""A sign, and the axes to reverse."""
_GATHER_MIRRORS = (1, ()), (-1, (0,))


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


def apply_in_tiles(network: Callable[[Tensor], Tensor], data: Tensor, tile: Sequence[int], overlap: int) -> Tensor:
    """Run a network with one output over (channels, *shape), in memory that depends on the tile alone."""
    result = torch.zeros_like(data[0])
    with torch.no_grad(), mixed_precision(data.device):
        for where, weight in Patcher(data.shape[1:], tile, [size - overlap for size in tile]).tiles():
            result[where] += weight.to(data.device) * network(data[(None, slice(None), *where)])[0, 0]
    return result


def mirror_mean(answers: Callable[[list[Tensor]], Iterable[Tensor]], data: Tensor, mirrors: Sequence[Mirror]) -> Tensor:
    """The mean of the answers to mirror images of the data, each turned back. It has no preferred direction."""
    answered = zip(answers([sign * data.flip(axes) for sign, axes in mirrors]), mirrors, strict=True)
    return torch.stack([sign * answer.flip(axes) for answer, (sign, axes) in answered]).mean(0)


def apply_to_gather(
    network: Callable[[Tensor], Tensor], gather: Tensor, tile: Sequence[int], overlap: int, mirrored: bool
) -> Tensor:
    """`mirrored` is for a network that was trained with random signs and a random order of the traces."""

    def answers(images: list[Tensor]) -> list[Tensor]:
        return [apply_in_tiles(network, image[None], tile, overlap) for image in images]

    return mirror_mean(answers, gather, _GATHER_MIRRORS[: 2 if mirrored else 1])
