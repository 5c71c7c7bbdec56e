"""RSF files seen with their traces in another order. A table has the number of each in its file, or −1 for none."""

import math
from collections.abc import Callable

import numpy as np

from obnshear.io.header import Header
from obnshear.io.reader import RsfReader
from obnshear.io.volumes import NODE_IN_MEMORY_SAMPLES, scratch_volume
from obnshear.io.writer import RsfWriter
from obnshear.volume import Volume


class MadeReader(RsfReader):
    """An input that has no file. `samples` gives a run of them, from its first and its count."""

    def __init__(self, header: Header, samples: Callable[[int, int], np.ndarray]) -> None:
        self.name, self.header, self.sizes, self.files, self.in_file = header.name, header, header.sizes, set(), False
        self._samples, self._done, self._has_warned, self._again = samples, 0, False, None

    @classmethod
    def of_array(cls, header: Header, data: np.ndarray) -> "MadeReader":
        return cls(header, lambda first, count: data.flat[first : first + count])

    @classmethod
    def of_traces(cls, header: Header, traces: Volume, table: np.ndarray) -> "MadeReader":
        """`traces` are (1, traces, time)."""

        def samples(first: int, count: int) -> np.ndarray:
            numbers = table.flat[first // traces.shape[2] : (first + count) // traces.shape[2]]
            return np.where(numbers[:, None] >= 0, traces[0, numbers.clip(min=0)], np.float32(0))

        return cls(header, samples)

    def read_stored(self, *shape: int) -> np.ndarray:
        self._done += (count := math.prod(shape))
        return self._samples(self._done - count, count).reshape(shape)

    def close(self) -> None:
        """It holds nothing open."""


class RestoringWriter(RsfWriter):
    """Takes traces of that `length` in the `table`'s order, and once it has them all, writes them in the file's.

    Those that the table lacks are the `original`'s, or else zeros.
    """

    def __init__(self, file: RsfWriter, length: int, table: np.ndarray, original: Volume | None, folder: str) -> None:
        self._file, self._length, self._table, self._original, self._folder = file, length, table, original, folder
        self.samples = self.missing = table.size * length

    def write(self, samples: np.ndarray) -> None:
        count, done = self._file.samples // self._length, (self.samples - self.missing) // self._length
        if not done:
            self._held = scratch_volume((1, count, self._length), self._folder)
        traces = samples.reshape(-1, self._length)
        numbers = self._table.flat[done : done + len(traces)]
        self._held[0, numbers[numbers >= 0]] = traces[numbers >= 0]
        self.missing -= samples.size
        if self.missing:
            return
        left_out, step = ~np.isin(np.arange(count), self._table), max(1, NODE_IN_MEMORY_SAMPLES // self._length)
        for block in (slice(first, first + step) for first in range(0, count, step)):
            if self._original is not None and left_out[block].any():
                self._file.write(np.where(left_out[block, None], self._original[0, block], self._held[0, block]))
            else:
                self._file.write(self._held[0, block])
