"""One SEG-Y or SU file. It is open only while it is read, since a delivery may have thousands."""

import contextlib
import functools
import mmap
import os
from collections.abc import Iterator, Sequence

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.reader import file_id, open_input
from obnshear.segy.fields import Field
from obnshear.segy.finding import find_layout
from obnshear.segy.remarks import Remarks
from obnshear.segy.samples import Codec, likely_format, likely_order
from obnshear.segy.settings import SegySettings
from obnshear.threads import ahead
from obnshear.volume import spread

_BLOCK_BYTES, _SCANNED_BYTES = 2**21, 2**24
_PROBED_TRACES, _PROBED_BYTES = 32, 24_000
_TEXT_BYTES, _SCATTERED = 3200, 16


class SegyFile:
    def __init__(self, path: str, settings: SegySettings, remarks: Remarks) -> None:
        if os.path.exists(path) and not file_id(path):
            raise ObnshearError(f"{path}: expected a regular file, since SEG-Y is read out of order")
        self.path, self.remark = path, functools.partial(remarks.add, path)
        with self._opened() as descriptor:
            self.size = os.fstat(descriptor).st_size

            def read(start: int, count: int) -> bytes:
                return os.pread(descriptor, count, start) if start < self.size else b""

            try:
                self.layout = find_layout(read, self.size, path.lower().endswith(".su"), settings.format, self.remark)
            except ObnshearError as error:
                raise ObnshearError(f"{path}: {error}") from None
        self.codec = self._true_codec(settings)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[int]:
        with open_input(self.path, "SEG-Y") as file:
            yield file.fileno()

    def _true_codec(self, settings: SegySettings) -> Codec:
        layout, stated = self.layout, self.layout.codec
        middle = layout.header + max(0, layout.samples - _PROBED_BYTES // stated.width) // 2 * stated.width
        stored = self.read(
            np.array(spread(layout.traces, _PROBED_TRACES)), middle, min(_PROBED_BYTES, layout.step - middle)
        )
        order = {"big": ">", "little": "<"}.get(settings.endian or "") or likely_order(stored, stated)
        if order != stated.order and not settings.endian:
            self.remark("its samples are not in its headers' byte order, and are read in the other; endian= settles it")
        name = stated.name if settings.format else likely_format(stored, Codec(stated.name, order))
        if name != stated.name:
            self.remark(
                f"the header says that its samples are {stated.name.upper()}, but they look like {name.upper()} and "
                "are read so; format= settles it"
            )
        return Codec(name, order)

    def read(self, traces: np.ndarray, first: int = 0, count: int | None = None) -> np.ndarray:
        """(traces, bytes): `count` of each from its `first` on, or all the rest.

        The file is mapped anew each time, so that pages once read do not stay in the process. Scattered traces are
        not mapped, since each would bring up to 2 MB of its neighbours with it.
        """
        layout, least, span = self.layout, int(traces.min()), int(np.ptp(traces)) + 1
        with self._opened() as descriptor:
            if os.fstat(descriptor).st_size < self.size:
                raise ObnshearError(f"{self.path}: it has become shorter while it was read")
            if layout.lengths is not None or span > _SCATTERED * len(traces):
                return self._read_each(descriptor, traces, first, min(count or layout.step, layout.step - first))
            start = layout.start + least * layout.step
            skipped = start % mmap.ALLOCATIONGRANULARITY
            mapped = mmap.mmap(
                descriptor, skipped + span * layout.step, access=mmap.ACCESS_READ, offset=start - skipped
            )
        rows = np.frombuffer(mapped, np.uint8, offset=skipped).reshape(span, layout.step)
        return rows[traces - least, first : count and first + count]

    def _read_each(self, descriptor: int, traces: np.ndarray, first: int, count: int) -> np.ndarray:
        """With zeros after the shorter traces."""
        layout, rows = self.layout, np.zeros((len(traces), count), np.uint8)
        bounds = traces.astype(np.int64) + np.array([[0], [1]])
        starts, ends = layout.start + bounds * layout.step if layout.lengths is None else layout.places[bounds]
        for row, start, end in zip(rows, (starts + first).tolist(), ends.tolist(), strict=True):
            os.preadv(descriptor, [row[: max(0, end - start)].data], start)
        return rows

    def unpadded(self, traces: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The bytes of whole traces as the file holds them, from what `read` gives."""
        if self.layout.lengths is None:
            return rows.reshape(-1)
        return rows[np.arange(rows.shape[1]) < np.diff(self.layout.places)[traces, None]]

    def _raw_text(self) -> bytes:
        first = self.layout.label
        return b"".join(self.bytes_between(first, min(self.layout.start, first + _TEXT_BYTES)))

    @property
    def encoding(self) -> str:
        """Of the text header: whichever of its two gives more spaces."""
        raw = self._raw_text()
        return max(("cp037", "latin-1"), key=lambda each: raw.decode(each).count(" "))

    def text(self) -> str:
        return self._raw_text().decode(self.encoding)

    def blocks(self, size: int = _BLOCK_BYTES) -> list[np.ndarray]:
        """All the traces, about `size` bytes at a time."""
        count = max(1, size // self.layout.step)
        return np.split(np.arange(self.layout.traces), range(count, self.layout.traces, count))

    def bytes_between(self, start: int, end: int) -> Iterator[bytes]:
        with self._opened() as descriptor:
            for place in range(start, end, _BLOCK_BYTES):
                yield os.pread(descriptor, min(_BLOCK_BYTES, end - place), place)

    def fields(self, wanted: Sequence[Field], traces: np.ndarray | None = None) -> dict[Field, np.ndarray]:
        """Of those `traces` or all, in one pass over the file."""
        if (last := max(field.last for field in wanted)) > self.layout.header:
            raise ObnshearError(
                f"{self.path}: a field ends at byte {last}, but its trace headers have {self.layout.header}"
            )

        def of_block(traces: np.ndarray) -> list[np.ndarray]:
            headers = self.read(traces, 0, last)
            return [field.values(headers, self.layout.order) for field in wanted]

        found = list(ahead(of_block, self.blocks(_SCANNED_BYTES))) if traces is None else [of_block(traces)]
        return {field: np.concatenate(values) for field, values in zip(wanted, zip(*found, strict=True), strict=True)}
