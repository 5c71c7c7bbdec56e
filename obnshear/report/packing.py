"""Small arrays as text, for the pictures in a record."""

import base64
import binascii
import zlib
from typing import Any

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.traces import Array

OFFSETS = 500, 200, 1500
"""In metres: those of which a record keeps a trace, the most useful first."""
_LEVELS = 31  # on either side of zero, which is more than an eye tells apart
_MOST_VALUES = 2**20


def display_clip(data: Array) -> float:
    """Dead samples do not count."""
    return float(np.percentile(np.abs(data[data != 0]), 98)) if data.any() else 1.0


def pack(data: Array, clip: float) -> dict[str, Any]:
    """Rounded to a few levels between −`clip` and `clip`."""
    levels = np.rint(_LEVELS * np.clip(data / (clip or 1.0), -1, 1)).astype(np.int8)
    return {"shape": levels.shape, "clip": clip, "levels": base64.b64encode(zlib.compress(levels.tobytes())).decode()}


def unpack(packed: dict[str, Any]) -> Array:
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(packed["levels"]), _MOST_VALUES)
        return np.frombuffer(raw, np.int8).reshape(packed["shape"]) * (float(packed["clip"]) / _LEVELS)
    except (binascii.Error, zlib.error, KeyError, TypeError, ValueError):
        raise ObnshearError("a picture in its record is damaged") from None
