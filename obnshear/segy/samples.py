"""Sample formats: decoding, encoding, and telling one from another."""

import math
from dataclasses import dataclass

import numpy as np

from obnshear.traces import Array

_TYPES = {"ibm": "u4", "ieee": "f4", "double": "f8"}
_FEWEST_WORDS = 300


def from_ibm(words: np.ndarray) -> Array:
    """(−1)^s × 16^(e − 64) × f / 2²⁴, whether or not the fraction f is normalised."""
    words = words.astype(np.uint32)
    samples = (words & 0xFFFFFF).view(np.int32).astype(np.float32)
    # 16^(e − 64) / 2²⁴ is often past float32, so its square root is built, bit by bit. Below e = 13 all is zero.
    roots = words & 0x7F000000
    roots = np.maximum(roots, 13 << 24, out=roots)
    roots -= 13 << 23
    with np.errstate(over="ignore"):
        samples *= roots.view(np.float32)
        words &= 0x80000000
        words |= roots
        samples *= words.view(np.float32)
    return samples


def to_ibm(samples: Array) -> np.ndarray:
    """Rounded to the nearest. Numbers below float32's normal range become zero."""
    bits = samples.astype(np.float32, copy=False).view(np.uint32)
    exponent = (bits >> 23 & 0xFF) + 133
    shift = ~exponent & 3  # to a power of 16
    fraction = ((bits << 1 & 0xFFFFFE | 0x1000000) >> shift) + 1 >> 1
    return (bits & 0x80000000 | exponent >> 2 << 24 | fraction) * (exponent > 133)


@dataclass(frozen=True)
class Codec:
    """A format by `name`, in a byte `order` as numpy writes it."""

    name: str
    order: str

    @property
    def width(self) -> int:
        return int(_TYPES[self.name][1]) if self.name in _TYPES else int(self.name.rpartition("t")[2]) // 8

    @property
    def _type(self) -> str:
        return self.order + (_TYPES.get(self.name) or f"{self.name[0]}{4 if self.width == 3 else self.width}")

    @property
    def _high_bytes(self) -> slice:
        """Of four, the three that a 24-bit number is put in, so that a shift extends its sign."""
        return slice(0, 3) if self.order == ">" else slice(1, 4)

    def numbers(self, stored: np.ndarray) -> np.ndarray:
        """(traces, bytes) to (traces, samples), of whatever type holds them."""
        if self.width == 3:
            wide = np.zeros((len(stored), stored.shape[1] // 3, 4), np.uint8)
            wide[..., self._high_bytes] = stored.reshape(*wide.shape[:2], 3)
            return wide.view(self._type)[..., 0] >> 8
        words = stored.view(self._type)
        return from_ibm(words) if self.name == "ibm" else words

    def encode(self, samples: Array) -> tuple[np.ndarray, np.ndarray]:
        """(traces, samples, bytes), and which samples had to be clipped for that."""
        if self.name in _TYPES:
            limit = np.finfo("f8" if self.name == "double" else "f4").max
            held = samples if samples.dtype == np.float32 else samples.clip(-limit, limit)
            clipped = held != samples
            words = to_ibm(held) if self.name == "ibm" else held
        else:
            span, rounded = 2 ** (8 * self.width), np.rint(samples.astype(float))
            least = 0 if self.name[0] == "u" else -span // 2
            held = rounded.clip(least, math.floor(np.nextafter(float(least + span), 0)))
            clipped, words = held != rounded, held * (256 if self.width == 3 else 1)
        stored = words.astype(self._type)[..., None].view(np.uint8)
        return stored[..., self._high_bytes] if self.width == 3 else stored, clipped


def _float_kind(words: np.ndarray) -> str | None:
    """By the four bits after the first byte. In IBM they are the leading digit: never 0, and seldom 8 or more."""
    shares = np.bincount(words >> 20 & 15, minlength=16) / len(words)
    if 0.03 < shares[0] < 0.2 and shares[8:].sum() > 0.38:
        return "ieee"
    return "ibm" if not shares[0] and shares[1] > 0.12 and shares[8:].sum() < 0.38 else None


def _entropy(values: np.ndarray) -> float:
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return float(-(shares * np.log2(shares)).sum())


def likely_order(stored: np.ndarray, codec: Codec) -> str:
    """That in which the first byte of (traces, bytes) varies least, if the other is plainly wrong."""
    if (
        codec.width == 1
        or len(words := stored.reshape(-1, codec.width)[stored.reshape(-1, codec.width).any(1)]) < _FEWEST_WORDS
    ):
        return codec.order
    first, last = (_entropy(words[:, each]) for each in ((0, -1) if codec.order == ">" else (-1, 0)))
    # Last bytes that are nearly all alike are zeros: a recorder of fewer bits, and not a sign and an exponent.
    return {">": "<", "<": ">"}[codec.order] if first > 7 and 1 < last < 5 and codec.name in _TYPES else codec.order


def likely_format(stored: np.ndarray, codec: Codec) -> str:
    """Which of the four-byte formats these (traces, bytes) are in. Only many samples of both signs can tell."""
    if codec.name not in ("ibm", "ieee", "int32"):
        return codec.name
    words = np.unique(stored.view(codec.order + "u4").astype(np.uint32))
    top = words >> 24
    if len(words) < _FEWEST_WORDS or not 0.2 < np.mean(top >> 7) < 0.8:
        return codec.name
    if np.isin(top, (0, 255)).mean() > 0.9:
        return "int32"
    if codec.name == "int32" and np.mean(np.abs((top & 127) - 64.0) < 20) < 0.98:
        return codec.name
    return _float_kind(words) or codec.name
