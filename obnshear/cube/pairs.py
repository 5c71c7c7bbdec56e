"""Training pairs from a cube's zones, each as (input, label, weight) by (lines, traces, time)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from obnshear.cube.zones import Zones
from obnshear.nets.crops import random_index, random_sign, random_window

_CROP, _SECTION_CROP = (20, 20, 20), (64, 64, 128)
_JUDGED_WINDOWS, _MOST_DRAWS = 4, 5
_FAULTED_SHARE, _LARGEST_THROW = 0.5, 8


def _live(zones: Tensor) -> Tensor:
    return (zones != 0).any(-1, keepdim=True)


def _window(zones: Zones, size: Sequence[int]) -> tuple[int | slice, ...]:
    """A random part of a random zone."""
    return random_index(len(zones.data)), *random_window(zones.data.shape[1:], size)


def _strong_window(zones: Zones, size: Sequence[int]) -> tuple[int | slice, ...]:
    """The loudest of a few random parts. Most of the error lies where strong events are cut, and those are few."""
    drawn = [_window(zones, size) for _ in range(1 + random_index(_MOST_DRAWS))]
    return max(drawn, key=lambda window: float(zones.data[window].square().mean()))


def _crop_size(zones: Zones) -> list[int]:
    """What a thin cube lacks across, its crops make up in time."""
    if 1 in zones.data.shape[1:3]:
        return list(_SECTION_CROP)
    traces = math.prod(map(min, _CROP[:2], zones.data.shape[1:3]))
    return [*_CROP[:2], math.prod(_CROP) // traces]


def _shuffled(residual: Tensor) -> Tensor:
    """A new draw of the noise: its traces in random order, with random signs."""
    traces = residual.flatten(0, 1)
    return (traces[torch.randperm(len(traces))] * (2 * torch.randint(2, (len(traces), 1)) - 1)).reshape(residual.shape)


def halves(zones: Zones, axis: int) -> Tensor:
    """The pairs as published, for all zones: even traces against odd ones."""
    data = zones.data.movedim(1 + axis, 1)
    even, odd = data[:, :-1:2], data[:, 1::2]
    return torch.stack([even, odd, (_live(even) & _live(odd)).expand_as(even)], 1).movedim(2, 2 + axis)


def even_and_odd(zones: Zones, axis: int) -> Tensor:
    """Even traces against the mean of the odd ones on either side, which unlike one of them is centred."""
    size = _crop_size(zones)
    size[axis] = min(2 * size[axis] + 1, zones.data.shape[1 + axis] - 1 + zones.data.shape[1 + axis] % 2)
    window = _strong_window(zones, size)
    data, held_out = zones.data[window].movedim(axis, 0), zones.held_out[window[:3]].movedim(axis, 0)
    usable = _live(data) & ~held_out
    weight = (usable[:-1:2] & usable[2::2] & _live(data)[1::2]).expand_as(data[1::2])
    return _varied(torch.stack([data[1::2], (data[:-1:2] + data[2::2]) / 2, weight]).movedim(1, 1 + axis))


def remixed(zones: Zones, estimates: Tensor) -> Tensor:
    """The estimated signal, against itself plus the estimated noise with its traces shuffled and randomly signed."""
    window = _strong_window(zones, _crop_size(zones))
    signal, weight = estimates[window], _live(zones.data[window]).expand_as(estimates[window])
    elsewhere = window[0], *_window(zones, _crop_size(zones))[1:]
    pair = _varied(torch.stack([signal, signal, weight]))
    pair[0] += _shuffled(zones.data[elsewhere] - estimates[elsewhere])
    return pair * pair[2]


def judged_windows(zones: Zones) -> list[tuple[int | slice, ...]]:
    """The parts of the zones on which training is judged."""
    return [_strong_window(zones, [2 * each for each in _crop_size(zones)]) for _ in range(_JUDGED_WINDOWS)]


def hidden_traces(data: Tensor, held_out: Tensor, axis: int) -> Tensor:
    """To judge the first stage: the held-out traces are the labels, and in the input a neighbour stands in for each."""
    hidden = torch.where(held_out, data.roll(1, axis), data)
    return torch.stack([hidden, data, (held_out & _live(data)).expand_as(data)])


def recorrupted(data: Tensor, estimate: Tensor) -> Tensor:
    """To judge a round: new noise, added to the input and taken from the label, makes their noises uncorrelated.

    Hidden traces would not do. They punish a network for trusting a trace's own samples, as it should on clean data.
    """
    noise = _shuffled(data - estimate) * _live(data)
    return torch.stack([data + noise / 2, data - 2 * noise, _live(data).expand_as(data)])


def _varied(pair: Tensor) -> Tensor:
    """A pair mirrored at random, and often cut by a made-up fault.

    A real fault lies differently in the even and the odd traces, which teaches a network to smear it. A made-up one
    lies alike in input and label, and teaches it to keep faults sharp.
    """
    pair = pair.flip([dim for dim in (1, 2, 3) if random_index(2)])
    pair[:2] *= random_sign()
    if pair.shape[1] == pair.shape[2] and random_index(2):
        pair = pair.transpose(1, 2)
    if torch.rand(()) > _FAULTED_SHARE:
        return pair
    line, trace, time = (torch.arange(size) - size * (0.25 + torch.rand(()) / 2) for size in pair.shape[1:])
    strike, hade = 2 * torch.pi * torch.rand(()), 1.2 * torch.rand(()) - 0.6
    moved = (line[:, None] * strike.cos() + trace * strike.sin())[..., None] + hade * time > 0
    # Mirrored at the top, so that the throw leaves no step of its own there.
    source = (torch.arange(len(time)) - 1 - random_index(_LARGEST_THROW)).abs().clamp(max=len(time) - 1)
    return torch.where(moved, pair[..., source], pair)
