"""Trace header fields. segyio supplies the standard's names."""

import re
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import segyio
from segyio.su import words

from obnshear.errors import ObnshearError

HEADER_BYTES = 240
_STARTS = sorted(map(int, segyio.TraceField.enums()))
_WIDTHS = dict(zip(_STARTS, np.diff([*_STARTS, HEADER_BYTES + 1]).clip(max=4).tolist(), strict=True))
# Madagascar's names fill the header in this order. Those after a star are of four bytes, and the rest of two.
_IN_ORDER = """*tracl *tracr *fldr *tracf *ep *cdp *cdpt trid nvs nhs duse *offset *gelev *selev *sdepth *gdel *sdel
*swdep *gwdep scalel scalco *sx *sy *gx *gy counit wevel swevel sut gut sstat gstat tstat laga lagb delrt muts mute ns
dt gain igc igi corr sfs sfe slen styp stas stae tatyp afilf afils nofilf nofils lcf hcf lcs hcs year day hour minute
sec timbas trwf grnors grnofr grnlof gaps otrav *cdpx *cdpy *iline *xline *shnum shsca tval *tconst4 tconst2 tunits
device tscalar stype *sendir unknown *smeas4 smeas2 smeasu *unass1 *unass2"""
_SIZES = {name.lstrip("*"): 4 if "*" in name else 2 for name in _IN_ORDER.split()}
MADAGASCAR_KEYS = dict(
    zip(_SIZES, zip(accumulate(_SIZES.values(), initial=1), _SIZES.values(), strict=False), strict=True)
)
"""The first byte and the width of each column of a tfile."""


@dataclass(frozen=True)
class Field:
    """A signed integer. `first` counts bytes from 1, and goes on through any further trace headers."""

    first: int
    width: int

    @classmethod
    def named(cls, name: str) -> "Field":
        """By its SU, Madagascar or segyio name, its first byte, or any first byte with a width, as in 171:4."""
        if spelt := re.fullmatch(r"([1-9][0-9]{0,6}):([1-8])", name):
            return cls(int(spelt[1]), int(spelt[2]))
        if name in MADAGASCAR_KEYS and not hasattr(words, name):
            return cls(*MADAGASCAR_KEYS[name])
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

    def put(self, headers: np.ndarray, order: str, values: np.ndarray | float) -> None:
        """In place, rounded."""
        whole = np.broadcast_to(np.rint(values), len(headers))
        if (largest := np.abs(whole).max(initial=0)) >= 256**self.width / 2:
            raise ObnshearError(f"the trace header's bytes {self.first} to {self.last} cannot hold {largest:.0f}")
        stored = whole.astype(">i8")[:, None].view(np.uint8)[:, -self.width :]
        headers[:, self.first - 1 : self.last] = stored[:, :: 1 if order == ">" else -1]


def scaled(values: np.ndarray, scalar: np.ndarray | int) -> np.ndarray:
    """A SEG-Y scalar multiplies if positive and divides if negative."""
    return values * np.maximum(scalar, 1).astype(float) / np.maximum(-scalar, 1)
