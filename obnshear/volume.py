"""What a method needs of a whole node or cube, so that a numpy array or a file on disk will do."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from obnshear.threads import ahead
from obnshear.traces import Array, check_finite, rms


class Volume(Protocol):
    """(gathers, traces, time), read and written by integers and slices."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, where: Any, /) -> Array: ...

    def __setitem__(self, where: Any, value: Array, /) -> None: ...


Scratch = Callable[[tuple[int, ...]], Volume]
"""Makes a volume of zeros of that shape."""


def sections(data: Array | Volume) -> Iterator[Array]:
    """A volume a line at a time, which are read ahead; or a smaller array whole."""
    return ahead(data.__getitem__, range(data.shape[0]), 1) if len(data.shape) == 3 else iter([data[...]])


def volume_rms(volume: Volume) -> float:
    def of_line(line: int) -> float:
        # Each trace's sum in float32 is eight times as fast, where it neither overflows nor vanishes.
        traces = volume[line]
        power = float(np.einsum("ij,ij->i", traces, traces).sum(dtype=np.float64)) / traces.size
        return power**0.5 if 1e-30 < power < 1e30 else rms(traces)

    return rms(np.array(list(ahead(of_line, range(volume.shape[0])))))


def check_finite_lines(name: str, data: Array | Volume) -> None:
    for number, section in enumerate(sections(data), 1):
        check_finite(f"{name}, line {number}" if len(data.shape) == 3 and data.shape[0] > 1 else name, section)


class Difference:
    """One volume less another, worked out as it is read."""

    def __init__(self, first: Volume, second: Volume) -> None:
        self.shape, self._first, self._second = first.shape, first, second

    def __getitem__(self, where: Any) -> Array:
        return self._first[where] - self._second[where]

    def __setitem__(self, where: Any, value: Array) -> None:
        raise TypeError("a difference is read only")


def spread(count: int, most: int) -> list[int]:
    """Up to `most` of `count` indices, evenly spread."""
    chosen = max(1, min(count, most))
    return ((np.arange(chosen) + 0.5) * count / chosen).astype(int).tolist()


class Part:
    """`count` gathers of a volume from `first` on, with the first two axes exchanged if `swapped`."""

    def __init__(self, volume: Volume, first: int, count: int, swapped: bool) -> None:
        self._volume, self._first, self._count, self._swapped = volume, first, count, swapped
        traces, samples = volume.shape[1:]
        self.shape = (traces, count, samples) if swapped else (count, traces, samples)

    def _within(self, where: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        gathers, traces = (where[1], where[0]) if self._swapped else where[:2]
        chosen = range(self._first, self._first + self._count)[gathers]
        return slice(chosen.start, chosen.stop) if isinstance(chosen, range) else chosen, traces, where[2]

    def __getitem__(self, where: tuple[Any, Any, Any]) -> Array:
        """All three axes must be indexed. If `swapped`, the first takes an integer."""
        return self._volume[self._within(where)]

    def __setitem__(self, where: tuple[Any, Any, Any], value: Array) -> None:
        self._volume[self._within(where)] = value


def parts(volume: Volume, count: int, swapped: bool = False) -> list[Volume]:
    """A file with more than three axes as its lines or cubes, each of `count` gathers."""
    return [Part(volume, first, count, swapped) for first in range(0, volume.shape[0], count)]
