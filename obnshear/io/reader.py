"""Stream samples out of an RSF file or pipe."""

import math
import os
import stat
import sys
from collections.abc import Iterator
from io import BufferedReader
from typing import cast

import numpy as np

from obnshear.errors import ObnshearError, warn
from obnshear.fills import without_fills
from obnshear.io import volumes
from obnshear.io.header import END_OF_HEADER, Header, decode
from obnshear.io.volumes import DiskVolume
from obnshear.traces import Array, check_finite

_MAX_HEADER_BYTES = 2**24
_TEXT_BLOCK = 2**16
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "long": "i8"}
_BYTE_ORDERS = {"native": "=", "xdr": ">", "ascii": "="}

FileId = tuple[int, int]


def file_id(file: str | int) -> FileId | None:
    """What identifies a regular file, through any link. None for anything else, or for no file."""
    try:
        status = os.stat(file)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def open_input(path: str, name: str) -> BufferedReader:
    try:
        return open(path, "rb")
    except OSError as error:
        raise ObnshearError(f"{name}: cannot read {path}: {error.strerror}") from None


class RsfReader:
    """An RSF input whose samples come out as float32, whatever their form. `path=None` is stdin."""

    def __init__(self, path: str | None, name: str = "") -> None:
        self.name = name or path or "stdin"
        self._stream = cast(BufferedReader, sys.stdin.buffer) if path is None else open_input(path, self.name)
        self.files = {file_id(self._stream.fileno())} - {None}
        try:
            self.header = Header(self._read_header(), self.name)
            self.sizes = self.header.sizes
            self._ascii, self._dtype = self._sample_format()
            self._open_samples(path)
            self.in_file = file_id(self._stream.fileno()) is not None and not self._ascii
            self._check_length()
        except BaseException:
            self.close()
            raise
        self._done, self._has_warned = 0, False
        self._start = self._stream.tell() if self.in_file else 0
        self._again: Iterator[Array] | None = None
        self._words: list[bytes] = []
        self._broken_word = b""

    def _read_header(self) -> str:
        raw = bytearray()
        while len(raw) <= _MAX_HEADER_BYTES and (block := self._stream.peek(1)):
            seen = len(raw)
            raw += block
            end = raw.find(END_OF_HEADER, max(0, seen - 2))
            if end >= 0:
                self._stream.read(end + len(END_OF_HEADER) - seen)
                del raw[end:]
                break
            self._stream.read(len(block))
        text = decode(bytes(raw))
        if not text.strip():
            raise ObnshearError(f"{self.name}: the input is empty, expected an RSF header")
        if "\0" in text or len(raw) > _MAX_HEADER_BYTES:
            raise ObnshearError(f"{self.name}: found binary data, expected an RSF header")
        return text

    def _sample_format(self) -> tuple[bool, np.dtype]:
        keys = self.header.keys
        name = keys.get("data_format") or ("ascii_float" if keys.get("esize") == "0" else "")
        form, _, kind = name.rpartition("_")
        if (form or "native") not in _BYTE_ORDERS or kind not in _TYPES:
            raise ObnshearError(
                f"{self.name}: {f'data_format={name}' if name else 'no data_format='}, "
                f"expected native_, xdr_ or ascii_ with one of {', '.join(_TYPES)}"
            )
        return form == "ascii", np.dtype(_BYTE_ORDERS[form or "native"] + _TYPES[kind])

    def _open_samples(self, header_path: str | None) -> None:
        binary = self.header.keys.get("in")
        if not binary:
            raise ObnshearError(f"{self.name}: no in=, expected the name of the binary")
        if binary == "stdin":
            return
        beside_header = os.path.join(os.path.dirname(header_path or ""), binary)
        self.close()
        found = beside_header if not os.path.exists(binary) and os.path.exists(beside_header) else binary
        self._stream = open_input(found, self.name)
        self.files |= {file_id(self._stream.fileno())} - {None}

    def _check_length(self) -> None:
        if file_id(self._stream.fileno()) is None:
            return
        held = os.fstat(self._stream.fileno()).st_size - self._stream.tell()
        count = math.prod(self.sizes)
        needed = 2 * count - 1 if self._ascii else count * self._dtype.itemsize
        if held < needed:
            raise ObnshearError(f"{self.name}: {self._claim} needs {needed} bytes, but the data hold {held}")
        if held > needed and not self._ascii:
            warn(f"{self.name}: {self._claim} needs {needed} bytes; the other {held - needed} are ignored")

    @property
    def _claim(self) -> str:
        return " ".join(f"n{axis}={size}" for axis, size in enumerate(self.sizes, 1))

    @property
    def gathers(self) -> int:
        return math.prod(self.sizes[2:])

    @property
    def nodes(self) -> int:
        return math.prod(self.sizes[3:])

    def read_stored(self, *shape: int) -> np.ndarray:
        """The next samples, in the type that holds them."""
        count = math.prod(shape)
        samples = self._read_text(count) if self._ascii else self._read_binary(count)
        if len(samples) < count:
            size, unit = (1, "numbers") if self._ascii else (self._dtype.itemsize, "bytes")
            raise ObnshearError(
                f"{self.name}: {self._claim} needs {math.prod(self.sizes) * size} {unit}, "
                f"but the data end after {(self._done + len(samples)) * size}"
            )
        self._done += count
        return samples.reshape(shape)

    def read(self, *shape: int) -> Array:
        """The next samples. Values past float32 become infinite, for the caller's check to find."""
        with np.errstate(over="ignore"):
            return self.read_stored(*shape).astype(np.float32, copy=False)

    def read_traces(self, *shape: int) -> Array:
        """The same for seismic data, whose fill values become zeros."""
        traces, message = without_fills(self.read(*shape))
        if message and not self._has_warned:
            self._has_warned = True
            warn(f"{self.name}: {message}")
        return traces

    def read_gather(self) -> Array:
        """The next gather, as (traces, time)."""
        return next(self._again) if self._again else self.read_traces(self.sizes[1], self.sizes[0])

    def read_node(self, folder: str) -> Array | DiskVolume:
        """The next node, as (lines, shots, time). A binary is used in place; a pipe or text is copied to `folder`."""
        shape = self.header.size(3), self.sizes[1], self.sizes[0]
        if self.in_file:
            start = self._start + self._done * self._dtype.itemsize
            self._done += math.prod(shape)
            return DiskVolume(self._stream, shape, self._dtype, start, self.name)
        node = volumes.scratch_volume(shape, folder, volumes.NODE_IN_MEMORY_SAMPLES)
        for line in range(shape[0]):
            node[line] = self.read_traces(*shape[1:])
        return node

    def read_checked(self, *shape: int) -> Array:
        samples = self.read(*shape)
        check_finite(self.name, samples)
        return samples

    def volume(self, folder: str, checked: bool = True) -> Array | DiskVolume:
        """All samples, as (gathers, traces, time). Reading then starts again from the first.

        A large binary is used in place. A large pipe or text is copied to a temporary file in `folder`.
        """
        shape = self.gathers, self.sizes[1], self.sizes[0]
        in_place = self.in_file and math.prod(shape) > volumes.IN_MEMORY_SAMPLES
        volume = (
            DiskVolume(self._stream, shape, self._dtype, self._start, self.name)
            if in_place
            else volumes.scratch_volume(shape, folder)
        )
        for number in range(self.gathers if checked or not in_place else 0):
            gather = self.read_traces(*shape[1:])
            if checked:
                check_finite(f"{self.name}, gather {number + 1}", gather)
            if not in_place:
                volume[number] = gather
        self._again = (volume[number] for number in range(self.gathers))
        return volume

    def all_traces(self, folder: str) -> Array | DiskVolume:
        """As (1, traces, time). A binary is used in place; a pipe or text is copied to `folder`."""
        shape = 1, self.gathers * self.sizes[1], self.sizes[0]
        if self.in_file:
            return DiskVolume(self._stream, shape, self._dtype, self._start, self.name)
        volume, step = volumes.scratch_volume(shape, folder), max(1, volumes.NODE_IN_MEMORY_SAMPLES // shape[2])
        for first in range(0, shape[1], step):
            volume[0, first : first + step] = self.read_traces(min(step, shape[1] - first), shape[2])
        return volume

    def _read_binary(self, count: int) -> np.ndarray:
        samples = np.empty(count, self._dtype)
        return samples[: self._stream.readinto(samples.view(np.uint8).data) // self._dtype.itemsize]

    def _read_text(self, count: int) -> np.ndarray:
        while len(self._words) < count:
            block = self._stream.read(_TEXT_BLOCK)
            words = (self._broken_word + block).split()
            self._broken_word = words.pop() if words and block and not block[-1:].isspace() else b""
            self._words += words
            if not block:
                break
        words, self._words = self._words[:count], self._words[count:]
        try:
            return np.array([float(word) for word in words])
        except ValueError as error:
            raise ObnshearError(f"{self.name}: expected numbers in the ascii data: {str(error)[:80]}") from None

    def close(self) -> None:
        if self._stream is not sys.stdin.buffer:
            self._stream.close()
