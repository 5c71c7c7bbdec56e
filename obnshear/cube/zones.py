"""Steps 1 to 3 of Gao et al.: the direction to split along, and zones unlike one another to train on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from obnshear.cube.likeness import most_unlike_first, texture, zone_ssim
from obnshear.cube.settings import MrnSettings
from obnshear.device import CPU, to_tensor
from obnshear.errors import ObnshearError, warn
from obnshear.nets.crops import random_index, random_window
from obnshear.traces import rms
from obnshear.volume import Volume

_PROBES, _PROBE = 32, (16, 16, 64)
_ZONE, _SECTION_ZONE = (41, 40, 64), (257, 40, 256)  # along the split, across it, and in time
_PATCH = 20  # the side of each half of the paper's zones
_DRAWS_A_ZONE = 12
_THIN = 33
_HELD_OUT_EVERY = 5

_Place = tuple[int, tuple[slice, ...]]
"""Which cube, and where in it."""


def split_axis(cubes: Sequence[Volume]) -> int:
    """Of the two trace axes, the one along which neighbours are most alike. One that is thin does not compete."""
    sizes = cubes[0].shape[:2]
    if max(sizes) < 3:
        raise ObnshearError(f"found n2={sizes[1]} and n3={sizes[0]}, expected at least 3 traces along one of them")
    if min(sizes) < min(_THIN, max(sizes)):
        return int(np.argmax(sizes))
    likeness = np.zeros(2)
    for _ in range(_PROBES):
        probe = cubes[random_index(len(cubes))][random_window(cubes[0].shape, _PROBE)]
        probe = probe / np.float64(rms(probe) or 1)
        likeness += np.mean(probe[1:] * probe[:-1]), np.mean(probe[:, 1:] * probe[:, :-1])
    return int(likeness.argmax())


@dataclass(frozen=True)
class Zones:
    """(zones, lines, traces, time) at unit RMS, and the traces that are held out, as (zones, lines, traces, 1)."""

    data: Tensor
    held_out: Tensor


def _zone_size(shape: Sequence[int], axis: int) -> list[int]:
    """Odd along the split, so that each even trace has an odd one on both sides."""
    along, across, samples = _SECTION_ZONE if min(shape[:2]) == 1 else _ZONE
    size = [min(across, shape[0]), min(across, shape[1]), min(samples, shape[2])]
    size[axis] = min(along, shape[axis] - 1 + shape[axis] % 2)
    return size


def _read(cubes: Sequence[Volume], place: _Place) -> Tensor:
    zone = cubes[place[0]][place[1]]
    return to_tensor(zone, CPU, rms(zone))


def _zones_at(cubes: Sequence[Volume], candidates: Sequence[_Place], wanted: int, limit: float) -> Zones:
    """Step 2: take the live candidates in turn, and keep each whose SSIM with every kept zone is at most `limit`."""
    shape = cubes[0].shape
    # A sparse grid of traces is held out, since zones overlap and could not be.
    every = _HELD_OUT_EVERY * (2 if 1 in shape[:2] else 1)
    held_lines, held_traces = (torch.arange(size) % every == min(2, size - 1) for size in shape[:2])
    kept = torch.empty(wanted, *(len(range(size)[part]) for size, part in zip(shape, candidates[0][1], strict=True)))
    held_out: list[Tensor] = []
    for place in candidates:
        zone, count = _read(cubes, place), len(held_out)
        if zone.any() and not (count and zone_ssim(zone.view(1, -1), kept[:count].flatten(1)).max() > limit):
            kept[count] = zone
            held_out.append(held_lines[place[1][0], None] & held_traces[place[1][1]])
            if len(held_out) == wanted:
                break
    if not held_out:
        raise ObnshearError("found only dead zones, expected data to train on")
    if len(held_out) < wanted // 2 and limit < math.inf:
        warn(f"only {len(held_out)} zones have an SSIM of at most ssim={limit:g}; training on those")
    return Zones(kept[: len(held_out)], torch.stack(held_out)[..., None])


def select_zones(cubes: Sequence[Volume], axis: int, settings: MrnSettings) -> Zones:
    """From a bounded number of random draws. Cubes that are no larger than the zones together are taken whole."""
    shape, published = cubes[0].shape, settings.recipe == "published"
    size = _zone_size(shape, axis)
    if published:
        size = [2 * _PATCH if each == axis else _PATCH for each in range(3)]
    elif len(cubes) * math.prod(shape) <= settings.nzone * math.prod(size):
        whole = slice(None), slice(None), slice(None)
        return _zones_at(cubes, [(number, whole) for number in range(len(cubes))], len(cubes), math.inf)

    candidates = [(random_index(len(cubes)), random_window(shape, size)) for _ in range(_DRAWS_A_ZONE * settings.nzone)]
    if settings.select == "random":
        return _zones_at(cubes, candidates, settings.nzone, math.inf)
    if not published:
        order = most_unlike_first(torch.stack([texture(_read(cubes, place)) for place in candidates]))
        candidates = [candidates[number] for number in order]
    return _zones_at(cubes, candidates, settings.nzone, settings.ssim)
