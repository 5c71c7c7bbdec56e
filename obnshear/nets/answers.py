"""A trained network's answer for whole data: in tiles, over mirror images, and with its own errors kept small."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from obnshear.device import mixed_precision
from obnshear.transforms.patches import Patcher
from obnshear.transforms.smooth import smooth

Mirror = tuple[int, tuple[int, ...]]
"""A sign, and the axes to reverse."""
Answers = Callable[[list[Tensor]], Sequence[Tensor] | Tensor]
"""Gives an answer for each image in a list."""
GATHER_MIRRORS = (1, ()), (-1, (0,)), (-1, ()), (1, (0,))
FAINT = 0.005  # of the signal's power, or 23 dB below it
_POWER_TRACES, _POWER_SECONDS = 16, 0.1


def apply_in_tiles(network: Callable[[Tensor], Tensor], data: Tensor, tile: Sequence[int], overlap: int) -> Tensor:
    """Run a network with one output over (channels, *shape), in memory that depends on the tile alone."""
    result = torch.zeros_like(data[0])
    with torch.no_grad(), mixed_precision(data.device):
        for where, weight in Patcher(data.shape[1:], tile, [size - overlap for size in tile]).tiles():
            result[where] += weight.to(data.device) * network(data[(None, slice(None), *where)])[0, 0]
    return result


def mirror_mean(answers: Answers, data: Tensor, mirrors: Sequence[Mirror]) -> Tensor:
    """The mean of the answers to mirror images of the data, each turned back. It has no preferred direction."""
    answered = zip(answers([sign * data.flip(axes) for sign, axes in mirrors]), mirrors, strict=True)
    return torch.stack([sign * answer.flip(axes) for answer, (sign, axes) in answered]).mean(0)


def strengthened_mean(signals: Answers, data: Tensor, mirrors: Sequence[Mirror], strength: float) -> Tensor:
    """Half of the mirror images give s = f(d), and the others f(d + strength s) − strength s (Romano and Elad 2015).

    The result is the mean of both. A network tells signal from noise better where the signal is stronger, and s is
    mostly signal.
    """
    if not strength:
        return mirror_mean(signals, data, mirrors)
    first = mirror_mean(signals, data, mirrors[: len(mirrors) // 2])
    second = mirror_mean(signals, data + strength * first, mirrors[len(mirrors) // 2 :]) - strength * first
    return (first + second) / 2


def apply_to_gather(
    network: Callable[[Tensor], Tensor], gather: Tensor, tile: Sequence[int], overlap: int, mirrored: bool
) -> Tensor:
    """`mirrored` is for a network that was trained with random signs and a random order of the traces."""

    def answers(images: list[Tensor]) -> list[Tensor]:
        return [apply_in_tiles(network, image[None], tile, overlap) for image in images]

    return mirror_mean(answers, gather, GATHER_MIRRORS[: 2 if mirrored else 1])


def noise_to_signal(noise: Tensor, gather: Tensor, dt: float) -> Tensor:
    """The local power of the predicted noise, over that of the signal that it leaves."""
    radii = _POWER_TRACES, _POWER_SECONDS / dt
    noise_power, signal_power = smooth(torch.stack([noise, gather - noise]).square(), radii)
    return noise_power / signal_power.clamp(min=1e-20)


def without_faint(noise: Tensor, gather: Tensor, dt: float, faint: float) -> Tensor:
    """n r² / (r² + faint²), with r the local power of the predicted noise n over that of the signal.

    A prediction far weaker than the signal around it is mostly the network's error on that signal.
    """
    return noise / (1 + (faint / noise_to_signal(noise, gather, dt)).square()) if faint else noise
