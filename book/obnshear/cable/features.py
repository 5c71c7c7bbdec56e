"""What a filter across receivers would smear: a fault, a diffractor, and a bright spot under one receiver alone."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from obnshear.io.header import Axis, Header
from obnshear.io.reader import RsfReader
from obnshear.synth.wavelet import ricker
from obnshear.traces import Array

NAMES = "Fault", "Diffractor", "Bright spot"
_WATER, _ROCK, _IMPEDANCE, _HERTZ, _PEAK = 1500.0, 2000.0, 1.5e6, 18.0, 6.0


def features(z: Array, offsets: Array, times: Array, depth: float) -> Array:
    """(P and Z, features, receivers, shots, time), with their ghosts. The `offsets` are (receivers, shots) of one line.

    They lie at 40, 60 and 80% of the record, under the middle receiver, and peak at six times the RMS of its `z`.
    """
    middle = len(offsets) // 2
    receivers = (offsets[middle] - offsets)[:, :1]
    shots, (first, second, third) = receivers + offsets, times[-1] * np.array([0.4, 0.6, 0.8])

    def arrivals(at: Array) -> Array:
        return np.array(
            [
                np.hypot(first + 0.025 * (shots + receivers > 0), (shots - at) / _ROCK),
                np.hypot(second / 2, (shots - 100) / _ROCK) + np.hypot(second / 2, (at - 100) / _ROCK),
                np.hypot(third, (shots - at) / _ROCK),
            ]
        )[..., None]

    up = arrivals(receivers)
    cosine = np.sqrt(1 - (_WATER * (arrivals(receivers + 1) - up)) ** 2)
    upgoing, ghost = (ricker(times - up - each * 2 * depth * cosine / _WATER, _HERTZ) for each in (0, 1))
    both = np.array([upgoing - ghost, -cosine * (upgoing + ghost) / _IMPEDANCE], np.float32)
    both[:, 0] *= np.exp(-(((shots + receivers) / 400) ** 2))[..., None]  # only the part near the fault
    both[:, 2] *= (np.arange(len(offsets)) == middle)[:, None, None]
    for feature, time in zip(both.swapaxes(0, 1), (first, second, third), strict=True):
        feature *= _PEAK * z[middle][:, np.abs(times - time) < 0.2].std() / np.abs(feature[1]).max()
    return both


def kept(of_z: Array, passed: Array) -> list[float]:
    """The percentage of each feature's amplitude in what has `passed` at the middle receiver."""
    middle = of_z[:, len(passed) // 2]
    return (100 * (middle * passed[len(passed) // 2]).sum((1, 2)) / np.square(middle).sum((1, 2))).tolist()


# The same as flows of the chapter.


def with_features(data: Array, header: Header, z: Array, sx: Array, of_z: int, depth: int) -> tuple[Array, list[Axis]]:
    added = features(z, sx[..., 0], header.times, depth)[of_z].sum(0)
    return data + added, [header.axis(number) for number in (1, 2, 3, 4)]


def difference(first: Array, header: Header, second: Array) -> tuple[Array, list[Axis]]:
    return first - second, [header.axis(number) for number in (1, 2, 3, 4)]


def write_kept(target: Any, source: Any, env: Any) -> None:
    """The sources are what has passed, Z and sx."""
    readers = [RsfReader(str(each)) for each in source]
    passed, z, sx = (each.read(each.gathers, *each.sizes[1::-1]) for each in readers)
    found = kept(features(z, sx[..., 0], readers[0].header.times, env["depth"])[1], passed)
    Path(str(target[0])).write_text(json.dumps([dict(zip(NAMES, found, strict=True))]))
