"""Steps 1 to 3 of Gao et al.: the direction to split along, and zones unlike one another to train on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from obnshear.cube.settings import MrnSettings
from obnshear.device import CPU, to_tensor
from obnshear.errors import ObnshearError, warn
from obnshear.gather import rms
from obnshear.nets.crops import random_index, random_window
from obnshear.volume import Volume

_PROBES, _PROBE = 32, (16, 16, 64)
_ALONG, _ACROSS, _SAMPLES = 41, 40, 64
_SECTION_ALONG, _SECTION_SAMPLES = 257, 256
_DRAWS_A_ZONE = 4
_CANDIDATES = 16
_MOST_COVER = 4  # times that the zones may cover a small cube
_THIN = 33
_HELD_OUT_EVERY = 5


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


def zone_ssim(a: Tensor, b: Tensor) -> Tensor:
    """The SSIM of each row of `a` with each row of `b`, each taken as one window, for data of unit RMS."""
    span = 6.0  # the range of such data
    mean_a, mean_b = a.mean(1)[:, None], b.mean(1)
    variances = a.var(1, correction=0)[:, None] + b.var(1, correction=0)
    covariance = a @ b.T / a.shape[1] - mean_a * mean_b
    luminance = (2 * mean_a * mean_b + (0.01 * span) ** 2) / (mean_a**2 + mean_b**2 + (0.01 * span) ** 2)
    return luminance * (2 * covariance + (0.03 * span) ** 2) / (variances + (0.03 * span) ** 2)


def _zone_size(shape: Sequence[int], axis: int) -> list[int]:
    """Odd along the split, so that each even trace has an odd one on both sides."""
    section = min(shape[:2]) == 1
    along = min(_SECTION_ALONG if section else _ALONG, shape[axis] - 1 + shape[axis] % 2)
    size = [min(_ACROSS, shape[0]), min(_ACROSS, shape[1]), min(_SECTION_SAMPLES if section else _SAMPLES, shape[2])]
    size[axis] = along
    return size


def select_zones(cubes: Sequence[Volume], axis: int, settings: MrnSettings) -> Zones:
    """One matrix product compares a batch of candidates with all kept zones. The number of draws is bounded."""
    shape, size = cubes[0].shape, _zone_size(cubes[0].shape, axis)
    wanted = min(settings.nzone, int(_MOST_COVER * len(cubes) * np.prod(shape) / np.prod(size)))
    # A sparse grid of traces is held out, since zones overlap and could not be.
    held_lines, held_traces = (
        torch.arange(size) % (_HELD_OUT_EVERY * (1 + (1 in shape[:2]))) == min(2, size - 1) for size in shape[:2]
    )
    kept = torch.empty(wanted, int(np.prod(size)))
    held_out: list[Tensor] = []
    for _ in range(-(-_DRAWS_A_ZONE * max(wanted, _CANDIDATES) // _CANDIDATES)):
        windows = [random_window(shape, size) for _ in range(_CANDIDATES)]
        drawn = [cubes[random_index(len(cubes))][window] for window in windows]
        candidates = torch.stack([to_tensor(zone, CPU, rms(zone)).flatten() for zone in drawn])
        passed = candidates.any(1)
        limit = settings.ssim if settings.select == "ssim" else torch.inf
        if held_out:
            passed &= (zone_ssim(candidates, kept[: len(held_out)]) <= limit).all(1)
        unlike = zone_ssim(candidates, candidates) <= limit
        for number, window in enumerate(windows):
            if passed[number] and len(held_out) < wanted:
                kept[len(held_out)] = candidates[number]
                held_out.append(held_lines[window[0], None] & held_traces[window[1]])
                passed &= unlike[number]
        if len(held_out) == wanted:
            break
    if not held_out:
        raise ObnshearError("found only dead zones, expected data to train on")
    if len(held_out) < wanted // 2 and wanted > 2 * _MOST_COVER:  # in a small cube the zones are all much the same
        warn(f"only {len(held_out)} zones have an SSIM of at most ssim={settings.ssim:g}; training on those")
    return Zones(kept[: len(held_out)].reshape(-1, *size), torch.stack(held_out)[..., None])
