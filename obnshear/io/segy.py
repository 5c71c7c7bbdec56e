"""SEG-Y and SU files: their layout, header fields and samples.

segyio supplies the field names and the IBM decoding. The layout is worked out here, because segyio must be told the
byte order and believes the binary header's trace length.
"""

import math
import os
import struct
from collections.abc import Sequence

import numpy as np
import segyio
import segyio._segyio  # segyio.tools.native uses it without importing it
from segyio.su import words

from obnshear.errors import ObnshearError, warn
from obnshear.gather import Array
from obnshear.io.reader import file_id, open_input

_TEXT, _FILE_HEADER, _TRACE_HEADER = 3200, 3600, 240
_IBM, _IEEE = 1, 5
_FORMATS = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}
_FIELD_STARTS = sorted(map(int, segyio.TraceField.enums()))
_FIELD_SIZES = dict(zip(_FIELD_STARTS, np.diff([*_FIELD_STARTS, _TRACE_HEADER + 1]).tolist(), strict=True))
_END_OF_TEXT = "((SEG: EndText))"
_BLOCK_BYTES = 2**24


def field_position(name: str) -> int:
    """The first byte, from 1, of a trace header field given by its SU name, its segyio name or that number."""
    position = int(name) if name.isdecimal() else getattr(words, name, None) or getattr(segyio.TraceField, name, None)
    if not isinstance(position, int) or position not in _FIELD_SIZES:
        raise ObnshearError(f"{name}: expected a trace header field such as fldr, gx or offset, or its first byte")
    return position


def to_ibm(samples: Array) -> np.ndarray:
    """IBM floats as unsigned integers, rounded to the nearest."""
    mantissa, exponent = np.frexp(np.abs(samples.astype(float)))
    hexponent = -(-exponent // 4)
    fraction = np.rint(np.ldexp(mantissa, 24 + exponent - 4 * hexponent)).astype(np.uint32)
    bits = (samples < 0).astype(np.uint32) << 31 | (hexponent + 64).astype(np.uint32) << 24 | fraction
    return np.where(fraction > 0, bits, 0).astype(np.uint32)


class SegyFile:
    def __init__(self, path: str) -> None:
        self.path, self._file = path, open_input(path, "SEG-Y")
        if not file_id(path):
            raise ObnshearError(f"{path}: expected a regular file, since SEG-Y is read out of order")
        self._size, self._head = os.path.getsize(path), self._file.read(_FILE_HEADER)
        self._is_su = path.lower().endswith(".su") or not self._segy_orders()
        self._order = self._su_order() if self._is_su else self._segy_orders()[0]
        self.format = _IEEE if self._is_su else self._number(self._head, 3225, "h")
        self.start = 0 if self._is_su else _FILE_HEADER + _TEXT * self._extended_headers()
        self._sample_type = np.dtype(self._order + _FORMATS[self.format])
        self.samples = self._trace_length()
        self.trace_type = np.dtype([("header", "u1", _TRACE_HEADER), ("samples", self._sample_type, (self.samples,))])
        self.traces = (self._size - self.start) // self.trace_type.itemsize
        self.block = max(1, _BLOCK_BYTES // self.trace_type.itemsize)
        self.metres = 0.3048 if not self._is_su and self._number(self._head, 3255, "h") == 2 else 1.0

    def _number(self, raw: bytes, position: int, code: str, order: str = "") -> int:
        return struct.unpack_from((order or self._order) + code, raw, position - 1)[0]

    def raw(self, start: int, count: int) -> bytes:
        self._file.seek(start)
        return self._file.read(count)

    def _segy_orders(self) -> list[str]:
        whole = len(self._head) == _FILE_HEADER
        return [order for order in "><" if whole and self._number(self._head, 3225, "h", order) in _FORMATS]

    def _su_order(self) -> str:
        """That in which the trace length fits the file; failing a difference there, in which samples look sane."""
        lengths = {order: self._number(self._head, 115, "H", order) for order in "><" if self._size > _TRACE_HEADER}
        orders = [
            order for order, length in lengths.items() if length and self._size % (_TRACE_HEADER + 4 * length) == 0
        ]
        if not orders:
            raise ObnshearError(f"{self.path}: neither SEG-Y with a known sample format nor SU of whole traces")

        def oddness(order: str) -> tuple[bool, float]:
            step = _TRACE_HEADER + 4 * lengths[order]
            changes = self._size > step and self.raw(step + 114, 2) != self._head[114:116]
            exponents = np.frombuffer(self.raw(_TRACE_HEADER, step - _TRACE_HEADER), order + "u4") >> 23 & 255
            return changes, float(np.abs(exponents[exponents > 0] - 127.0).sum())

        return min(orders, key=oddness)

    def _extended_headers(self) -> int:
        count = self._number(self._head, 3505, "h")
        first, claims = self.raw(_FILE_HEADER + 114, 4), (self._head[3220:3222], self._head[3216:3218])
        # Files older than the field may have anything in it, so a trace header in the first place overrules it.
        if count < -1 or _FILE_HEADER + _TEXT * count >= self._size or (any(first[:2]) and first == b"".join(claims)):
            return 0
        if count >= 0:
            return count
        for number in range((self._size - _FILE_HEADER) // _TEXT):
            text = self.raw(_FILE_HEADER + _TEXT * number, _TEXT)
            if any(_END_OF_TEXT.lower() in text.decode(encoding).lower() for encoding in ("latin-1", "cp037")):
                return number + 1
        raise ObnshearError(f"{self.path}: the extended text headers have no {_END_OF_TEXT}")

    def _trace_length(self) -> int:
        first, body = self.raw(self.start, _TRACE_HEADER), self._size - self.start
        if len(first) < _TRACE_HEADER:
            raise ObnshearError(f"{self.path}: the file ends after {self._size} bytes, before its first trace")
        in_trace = self._number(first, 115, "H")
        in_binary = in_trace if self._is_su else self._number(self._head, 3221, "H")
        steps = {
            length: _TRACE_HEADER + length * self._sample_type.itemsize for length in (in_binary, in_trace) if length
        }
        fitting = [length for length, step in steps.items() if body % step == 0]
        claims = f"the binary header says {in_binary} samples a trace and the trace header {in_trace}"
        if not fitting:
            raise ObnshearError(f"{self.path}: {claims}, but its {body} bytes of traces fit neither; is it cut short?")
        # If both fit, the true one finds the first trace's length and interval again in the second header.
        length = min(fitting, key=lambda each: self.raw(self.start + steps[each] + 114, 4) not in (first[114:118], b""))
        if len(steps) > 1:
            warn(f"{self.path}: {claims}; the file's size fits {length}")
        return length

    def read_traces(self, first: int, count: int) -> np.ndarray:
        size = self.trace_type.itemsize
        return np.frombuffer(self.raw(self.start + first * size, count * size), self.trace_type).copy()

    def fields(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Header fields of all traces, in one pass over the file."""
        positions = [field_position(name) for name in names]
        codes = [f"{self._order}i{min(_FIELD_SIZES[position], 4)}" for position in positions]
        values = np.empty((len(names), self.traces), np.int32)
        for first in range(0, self.traces, self.block):
            headers = self.read_traces(first, self.block)["header"]
            for row, position, code in zip(values, positions, codes, strict=True):
                row[first : first + len(headers)] = (
                    headers[:, position - 1 : position - 1 + int(code[-1])].copy().view(code)[:, 0]
                )
        return dict(zip(names, values, strict=True))

    def interval(self) -> float:
        """In seconds. A header that says zero has no opinion."""
        claims = {self._number(self.raw(self.start, _TRACE_HEADER), 117, "H")}
        claims = (claims if self._is_su else claims | {self._number(self._head, 3217, "H")}) - {0}
        if len(claims) != 1:
            found = " and ".join(f"{claim} microseconds" for claim in sorted(claims)) or "zero"
            raise ObnshearError(f"{self.path}: the headers give the sample interval as {found}; set dt= in seconds")
        return claims.pop() / 1e6

    def decode(self, stored: np.ndarray) -> Array:
        if self.format == _IBM:
            return segyio.tools.native(stored.astype(">u4").view(np.float32), _IBM)
        with np.errstate(over="ignore"):
            return stored.astype(np.float32)

    def encode(self, samples: Array) -> tuple[np.ndarray, np.ndarray]:
        """The samples as stored, and which of them had to be clipped for that."""
        if self.format == _IBM or self._sample_type.kind == "f":
            return to_ibm(samples) if self.format == _IBM else samples, np.zeros(samples.shape, bool)
        limits, rounded = np.iinfo(self._sample_type), np.rint(samples.astype(float))
        held = rounded.clip(limits.min, math.floor(np.nextafter(limits.max + 1.0, 0)))
        return held.astype(self._sample_type), held != rounded

    def close(self) -> None:
        self._file.close()
