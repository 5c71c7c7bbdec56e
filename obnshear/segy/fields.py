"""Trace header fields. segyio supplies the standard's names."""

import re
from dataclasses import dataclass

import numpy as np
import segyio
from segyio.su import words

from obnshear.errors import ObnshearError

HEADER_BYTES = 240
_STARTS = sorted(map(int, segyio.TraceField.enums()))
_WIDTHS = dict(zip(_STARTS, np.diff([*_STARTS, HEADER_BYTES + 1]).clip(max=4).tolist(), strict=True))


@dataclass(frozen=True)
class Field:
    """A signed integer. `first` counts bytes from 1, and goes on through any further trace headers."""

    first: int
    width: int

    @classmethod
    def named(cls, name: str) -> "Field":
        """By its SU name, its segyio name, its first byte, or any first byte with a width, as in 171:4."""
        if spelt := re.fullmatch(r"([1-9][0-9]{0,6}):([1-8])", name):
            return cls(int(spelt[1]), int(spelt[2]))
        first = int(name) if name.isdecimal() else getattr(words, name, None) or getattr(segyio.TraceField, name, None)
        if not isinstance(first, int) or first not in _WIDTHS:
            raise ObnshearError(
                f"{name}: expected a trace header field such as fldr, gx or offset, or a first byte and a width of 1 "
                "to 8, such as 171:4"
            )
        return cls(first, _WIDTHS[first])

    @property
    def last(self) -> int:
        return self.first + self.width - 1

    def values(self, headers: np.ndarray, order: str) -> np.ndarray:
        """From (traces, bytes) in that byte `order`."""
        wide = np.zeros((len(headers), 8), np.uint8)
        wide[:, : self.width] = headers[:, self.first - 1 : self.last][:, :: 1 if order == ">" else -1]
        return (wide.view(">i8")[:, 0] >> 8 * (8 - self.width)).astype("i8" if self.width > 4 else "i4")


def scaled(values: np.ndarray, scalar: np.ndarray | int) -> np.ndarray:
    """A SEG-Y scalar multiplies if positive and divides if negative."""
    return values * np.maximum(scalar, 1).astype(float) / np.maximum(-scalar, 1)
