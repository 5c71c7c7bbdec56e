"""Find the layout of a file.

The headers may give several lengths of a trace, and any may be wrong. The true one finds the first trace's length and
interval again in later headers, and leaves nothing over but a trailer.
"""

import itertools
import math
import struct
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.segy.fields import HEADER_BYTES
from obnshear.segy.layout import Layout
from obnshear.segy.samples import Codec
from obnshear.segy.settings import FORMATS

_TEXT, _FILE_HEADER, _TAPE_LABEL = 3200, 3600, 128
_MOST_TEXTS, _MOST_WALKED, _PROBES, _MOST_INTERVALS = 10_000, 2_000, 16, 4
_STACKED = 4  # the binary header's sorting code
_PACKED = {
    b"\x1f\x8b\x08": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"PK\x03\x04": "zip",
    b"7z\xbc\xaf": "7-Zip",
    b"\x04\x22\x4d\x18": "lz4",
}
_NAMES = {code: name for name, code in FORMATS.items()}
_EXTENSION = b"SEG00001", "SEG00001".encode("cp037")
_BYTES_IN_PAIRS = b"\x02\x01\x04\x03"

Read = Callable[[int, int], bytes]
"""From a place and a count to those bytes, or fewer at the end."""


def _number(raw: bytes, position: int, code: str) -> float:
    return struct.unpack_from(code, raw, position - 1)[0]


class _Finder:
    def __init__(self, read: Read, size: int, remark: Callable[[str], None]) -> None:
        self._read, self._size, self._remark = read, size, remark
        self._label = _TAPE_LABEL * (read(4, 5) in (b"SY1.0", b"SY2.0", b"SY2.1"))
        self._head = read(self._label, _FILE_HEADER)

    def _marks(self, layout: Layout, trace: int) -> bytes:
        """A trace header's length and interval."""
        return self._read(layout.start + trace * layout.step + 114, 4)

    def _is_header(self, layout: Layout, trace: int) -> bool:
        """Whether the first trace's length or interval stands again where the layout puts this trace."""
        first, marks = self._marks(layout, 0), self._marks(layout, trace)
        return any(any(first[half]) and marks[half] == first[half] for half in (slice(2), slice(2, 4)))

    def _follows(self, layout: Layout) -> bool:
        """Whether the next headers bear the layout out. Those of killed traces may be blank."""
        traces = range(1, min((self._size - layout.start + layout.step - 118) // layout.step, _PROBES))
        found = [self._is_header(layout, trace) for trace in traces if any(self._marks(layout, trace))]
        # A trailer may follow them, but no header may follow what is none.
        return any(found) and (sum(found) >= 0.75 * len(found) or found == sorted(found, reverse=True))

    def _fits(self, layout: Layout, end: int) -> bool:
        return end > layout.start and (end - layout.start) % layout.step == 0

    def _of_several_lengths(self, layout: Layout) -> Layout | None:
        """If a walk from header to header, as each one's own length says, finds several and ends with the file."""
        place, lengths, intervals = layout.start, list[int](), set[bytes]()
        while len(marks := self._read(place + 114, 4)) == 4 and any(marks[:2]):
            intervals.add(marks[2:])
            if len(intervals) > _MOST_INTERVALS:
                break
            lengths.append(int(_number(marks, 1, layout.order + "H")))
            place += layout.header + lengths[-1] * layout.codec.width
        if len(set(lengths)) > 1 and place == self._size:
            return replace(layout, samples=max(lengths), traces=len(lengths), lengths=np.array(lengths))
        if len(set(lengths[:-_MOST_INTERVALS])) > 1 and len(lengths) > _PROBES:
            raise ObnshearError(
                f"its traces differ in length, and get out of step at trace {len(lengths)}; is it cut short?"
            )
        return None

    def _counted(self, layout: Layout, end: int) -> Layout:
        """With as many traces as have headers. What follows them must not be the start of another."""
        count, over = divmod(end - layout.start, layout.step)
        backwards = range(count, max(count - _MOST_WALKED, -1), -1)
        last = next((trace for trace in backwards if self._is_header(layout, trace)), None)
        if last == count or (last == count - 1 and over < 118 and len(set(self._read(end - over, over))) > 2):
            raise ObnshearError(f"trace {count + 1} has only {over} of its {layout.step} bytes; is it cut short?")
        if last is None or not self._is_trailer(layout.start + (last + 1) * layout.step, end):
            raise ObnshearError(
                f"its traces of {layout.samples} samples get out of step; it is damaged, or they differ in length"
            )
        return replace(layout, traces=last + 1)

    def _is_trailer(self, start: int, end: int) -> bool:
        """Whole records, or text or padding, which has few kinds of byte."""
        return (end - start) % _TEXT == 0 or len(set(self._read(start, min(end - start, _TEXT)))) < 100

    def su(self) -> Layout:
        """In the byte order that fits the file; failing a difference there, in which samples look sane."""
        lengths = {order: int(_number(self._head, 115, order + "H")) for order in "><" if self._size > HEADER_BYTES}
        layouts = [
            Layout(order, Codec("ieee", order), 0, HEADER_BYTES, n, is_su=True) for order, n in lengths.items() if n
        ]

        def oddness(layout: Layout) -> tuple[bool, float]:
            changes = self._size > layout.step and self._marks(layout, 1)[:2] != self._head[114:116]
            exponents = np.frombuffer(self._read(HEADER_BYTES, 4 * layout.samples), layout.order + "u4") >> 23 & 255
            return changes, float(np.abs(exponents[exponents > 0] - 127.0).sum())

        best = min((each for each in layouts if self._fits(each, self._size)), key=oddness, default=None)
        if not best or oddness(best)[0]:
            for layout in layouts if len(set(self._head)) > 1 and 0 in self._head[:HEADER_BYTES] else ():
                if best := self._of_several_lengths(layout):
                    break
                if self._follows(layout):
                    self._counted(layout, self._size)
        if not best or (best.lengths is None and oddness(best)[0]):
            raise ObnshearError(
                "it is neither SU of whole traces nor SEG-Y with a known sample format; if it is SEG-Y, set format="
            )
        interval = _number(self._head, 117, best.order + "H")
        return replace(best, traces=best.traces or self._size // best.step, intervals=(interval,) * bool(interval))

    def orders(self, format_given: bool) -> list[str]:
        """Those in which the binary header makes sense."""
        if len(self._head) < _FILE_HEADER:
            return []
        if self._head[3296:3300] == _BYTES_IN_PAIRS:
            raise ObnshearError("its bytes are swapped in pairs; put them back with dd conv=swab")
        known = [order for order in "><" if _number(self._head, 3225, order + "h") in (*_NAMES, 4)]
        return known or list("><" * format_given)

    def _first_trace(self, order: str, revision: int) -> int:
        after_header = self._label + _FILE_HEADER
        if (
            revision >= 2
            and after_header <= (given := int(_number(self._head, 3521, order + "Q")) + self._label) < self._size
        ):
            return given
        count, first = int(_number(self._head, 3505, order + "h")), self._read(after_header + 114, 4)
        # Files older than the field may have anything in it, so a trace header in the first place overrules it.
        overruled = any(first[:2]) and first == self._head[3220:3222] + self._head[3216:3218]
        if count < -1 or after_header + _TEXT * count >= self._size or overruled:
            return after_header
        if count >= 0:
            return after_header + _TEXT * count
        for place in range(after_header, min(self._size, _TEXT * _MOST_TEXTS), _TEXT):
            texts = (self._read(place, _TEXT).decode(encoding) for encoding in ("latin-1", "cp037"))
            if any("((seg:endtext" in text.lower().replace(" ", "") for text in texts):
                return place + _TEXT
        raise ObnshearError("the extended text headers have no ((SEG: EndText))")

    def segy(self, order: str, format: str | None) -> Layout:
        def binary(position: int, code: str, since: int = 0) -> float:
            return _number(self._head, position, order + code) if revision >= since else 0

        # Some write the revision as one number of two bytes.
        revision = max(each if each < 4 else 0 for each in (self._head[3500], self._head[3501] * (order == "<")))
        if not (name := format or _NAMES.get(int(binary(3225, "h")))):
            raise ObnshearError("its samples are in format 4, fixed point with gain, which is not read; or set format=")
        start = self._first_trace(order, revision)
        if len(first := self._read(start, 2 * HEADER_BYTES)) < HEADER_BYTES:
            raise ObnshearError(f"it ends after {self._size} bytes, before its first trace; is it cut short?")
        extended = first[-8:] in _EXTENSION and len(first) > HEADER_BYTES

        # Every layout that a header speaks for, the likeliest first.
        in_binary, in_trace = int(binary(3269, "i", 2) or binary(3221, "H")), int(_number(first, 115, order + "H"))
        lengths = [
            in_binary,
            int(_number(first, 377, order + "i")) if extended else 0,
            int(binary(3221, "H")),
            in_trace,
        ]
        further = [
            binary(3507, "h", 2),
            binary(3507, "i", 2),
            _number(first, 397, order + "h") if extended else 0,
            extended,
        ]
        layouts = [
            Layout(
                order, Codec(name, order), start, HEADER_BYTES * (1 + count), length, extended=extended and count > 0
            )
            for count in dict.fromkeys([*(int(each) for each in further if 0 < each < 2**15), 0])
            for length in dict.fromkeys(lengths)
            if length > 0
        ]
        claims = f"the binary header says {in_binary} samples a trace and the trace header {in_trace}"
        layout = self._chosen(layouts, int(binary(3529, "i", 2)), int(binary(3513, "Q", 2)), claims)
        fitting = {0, layout.samples, layout.samples % 2**16, min(layout.samples, 2**16 - 1)}
        if layout.lengths is None and {in_binary, in_trace} - fitting:
            self._remark(f"{claims}; the file's size fits {layout.samples}")

        exact = [binary(3273, "d", 2), _number(first, 385, order + "d") if layout.extended else 0]
        intervals = [each for each in exact if math.isfinite(each) and 1e-6 < each < 1e9][:1]
        intervals = intervals or sorted({binary(3217, "H"), _number(first, 117, order + "H")} - {0})
        metres, is_stacked = 0.3048 if binary(3255, "h") == 2 else 1.0, binary(3229, "h") == _STACKED
        layout = replace(layout, label=self._label, revision=revision)
        return replace(layout, metres=metres, intervals=tuple(intervals), is_stacked=is_stacked)

    def _chosen(self, layouts: list[Layout], trailers: int, stated: int, claims: str) -> Layout:
        """`trailers` and `stated` are the binary header's counts of trailer records and of traces."""
        ends = [self._size - _TEXT * max(trailers, 0), self._size]
        fitting = [(layout, end) for layout, end in itertools.product(layouts, ends) if self._fits(layout, end)]
        following = [each for each in layouts if self._follows(each)]
        layout, end = next(((each, end) for each, end in fitting if each in following), (None, self._size))
        count = (end - layout.start) // layout.step if layout else 0
        if layout and self._is_header(layout, count - 1):
            layout = replace(layout, traces=count)
        elif following:
            if uneven := self._of_several_lengths(following[0]):
                return uneven
            # A last trace that is blank still counts, unless a trailer is to be expected.
            whole = layout and not any(self._marks(layout, count - 1)) and trailers >= 0
            layout = replace(layout, traces=count) if layout and whole else self._counted(layout or following[0], end)
            if layout.end not in ends and trailers >= 0:
                self._remark(f"its last {self._size - layout.end} bytes are no traces, and are left as they are")
        else:
            layout = self._by_size(layouts, fitting, trailers, claims)
        if stated > layout.traces and stated < 2**40:
            self._remark(f"the binary header counts {stated} traces, but it holds {layout.traces}; is it cut short?")
        return layout

    def _by_size(self, layouts: list[Layout], fitting: list[tuple[Layout, int]], trailers: int, claims: str) -> Layout:
        """Where no second header bears a layout out: one trace, blank headers, or a fault."""
        for layout in layouts:
            if uneven := self._of_several_lengths(layout):
                return uneven
            for name in ("int16", "ieee", "double", "int24", "int8"):
                if self._follows(other := replace(layout, codec=Codec(name, layout.order))):
                    raise ObnshearError(
                        f"its samples are {other.codec.width} bytes wide, which {layout.codec.name} is not; set format="
                    )
        if fitting:
            layout, end = fitting[0]
            layout = replace(layout, traces=(end - layout.start) // layout.step)
            if any(self._marks(layout, 0)) and any(self._marks(layout, 1)) and layout.traces > 1:
                self._remark("its trace headers differ in both length and interval; check that they are in step")
            return layout
        if layouts and trailers < 0 and (self._size - layouts[0].start - layouts[0].step) % _TEXT == 0:
            return replace(layouts[0], traces=1)
        # Only where the headers agree on a length is a file that ends in mid-trace known to lack something.
        agreed = len({each.samples for each in layouts}) == 1
        short = agreed and (
            self._size < layouts[0].start + layouts[0].step + 118 or not any(self._marks(layouts[0], 0))
        )
        raise ObnshearError(
            f"{claims}, which its size does not fit; " + ("is it cut short?" if short else "check its format=")
        )


def find_layout(read: Read, size: int, named_su: bool, format: str | None, remark: Callable[[str], None]) -> Layout:
    """`format` overrules the header's. Errors and remarks speak of the file as "it"."""
    for mark, packer in _PACKED.items():
        if read(0, len(mark)) == mark:
            raise ObnshearError(f"it is compressed with {packer}; unpack it first, since SEG-Y is read out of order")
    finder, errors = _Finder(read, size, remark), []
    for order in () if named_su else finder.orders(bool(format)):
        try:
            return finder.segy(order, format)
        except ObnshearError as error:
            errors.append(error)
    try:
        layout = finder.su()
    except ObnshearError as error:
        if named_su and finder.orders(False):
            return find_layout(read, size, False, format, remark)
        raise (*errors, error)[0] from None
    if errors and layout.traces == 1:  # which fits by chance too easily
        raise errors[0]
    return layout
