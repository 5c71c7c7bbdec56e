"""Training pairs from a cube's zones, each as (input, label, weight) by (lines, traces, time)."""

import torch
from torch import Tensor

from obnshear.cube.zones import Zones
from obnshear.nets.crops import random_crops, random_index, random_sign

_CROP, _SECTION_CROP = (16, 16, 32), (64, 64, 128)
_FAULTED_SHARE, _LARGEST_THROW = 0.5, 8


def _live(zones: Tensor) -> Tensor:
    return (zones != 0).any(-1, keepdim=True)


def _crop(planes: Tensor) -> Tensor:
    return random_crops(planes, _SECTION_CROP if 1 in planes.shape[1:3] else _CROP, 1)[0]


def _shuffled(residual: Tensor) -> Tensor:
    """A new draw of the noise: its traces in random order, with random signs."""
    traces = residual.flatten(0, 1)
    return (traces[torch.randperm(len(traces))] * (2 * torch.randint(2, (len(traces), 1)) - 1)).reshape(residual.shape)


def even_and_odd(zones: Zones, axis: int) -> Tensor:
    """Even traces against the mean of the odd ones on either side, which unlike one of them is centred."""
    number = random_index(len(zones.data))
    data, held_out = (each[number].movedim(axis, 0) for each in (zones.data, zones.held_out))
    if len(data) > 4:
        first = random_index(2)  # which of the two halves is the input
        data, held_out = data[first : first - 2], held_out[first : first - 2]
    usable = _live(data) & ~held_out
    weight = (usable[:-1:2] & usable[2::2] & _live(data)[1::2]).expand_as(data[1::2])
    return _varied(_crop(torch.stack([data[1::2], (data[:-1:2] + data[2::2]) / 2, weight]).movedim(1, 1 + axis)))


def remixed(zones: Zones, estimates: Tensor) -> Tensor:
    """The estimated signal, against itself plus the estimated noise with its traces shuffled and randomly signed."""
    number = random_index(len(zones.data))
    data, signal = zones.data[number], estimates[number]
    signal, weight = _crop(torch.stack([signal, _live(data).expand_as(data)]))
    noise = _shuffled(_crop((data - estimates[number])[None])[0])
    pair = _varied(torch.stack([signal, signal, weight]))
    pair[0] += noise
    return pair * pair[2]


def hidden_traces(zones: Zones, axis: int, count: int) -> Tensor:
    """To judge the first stage: the held-out traces are the labels, and in the input a neighbour stands in for each."""
    data, held_out = zones.data[:count], zones.held_out[:count]
    hidden = torch.where(held_out, data.roll(1, 1 + axis), data)
    return torch.stack([hidden, data, (held_out & _live(data)).expand_as(data)], 1)


def recorrupted(zones: Zones, estimates: Tensor, count: int) -> Tensor:
    """To judge a round: new noise, added to the input and taken from the label, makes their noises uncorrelated.

    Hidden traces would not do. They punish a network for trusting a trace's own samples, as it should on clean data.
    """
    data = zones.data[:count]
    noise = torch.stack([_shuffled(each) for each in data - estimates[:count]]) * _live(data)
    return torch.stack([data + noise / 2, data - 2 * noise, _live(data).expand_as(data)], 1)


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
