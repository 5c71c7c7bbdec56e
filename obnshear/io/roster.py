"""The nodes= file: each node's identity and position, in a form that splits like the data.

Axis 1 has the values that its roster= key names. float32 cannot hold a map coordinate, so axis 2 has each value's
float32 and then its remainder. The nodes are on the same axis as in the data.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, Value, axis_keys
from obnshear.io.reader import RsfReader
from obnshear.traces import Array

_FIRST = "number", "x", "y"

Identity = dict[str, float | int | str]


def place_of(identity: Identity) -> complex:
    """East + i north, or NaN."""
    return complex(float(identity.get("x", math.nan)), float(identity.get("y", math.nan)))


def roster_keys(key: Sequence[str], *nodes: Axis) -> dict[str, Value]:
    axes = axis_keys(Axis(len(_FIRST) + len(key), label="Field"), Axis(2, label="Part"), *nodes)
    return {**axes, "roster": ",".join([*_FIRST, *key])}


def roster_samples(positions: np.ndarray, keys: Array) -> Array:
    """From each node's east + i north, and its (nodes, fields) values of key=."""
    values = np.column_stack([1 + np.arange(len(positions)), positions.real, positions.imag, keys])
    return np.stack([values.astype(np.float32), values - values.astype(np.float32)], 1)


def read_roster(file: RsfReader, count: int) -> Iterator[Identity]:
    """For each of `count` nodes, its "node" number, its "name" from the key, and its "x" and "y" if they are known."""
    names = file.header.keys.get("roster", "").split(",")
    if tuple(names[:3]) != _FIRST or file.sizes[:2] != (len(names), 2) or file.gathers != count:
        raise ObnshearError(
            f"{file.name} has sizes {file.sizes}, expected what sfobnimport nodes= writes for {count} nodes"
        )

    def identity(values: list[float]) -> Identity:
        number, x, y, *key = values
        name = " ".join(f"{field}={round(value, 1):.15g}" for field, value in zip(names[3:], key, strict=True))
        place = {"x": round(x, 2), "y": round(y, 2)} if math.isfinite(x + y) else {}
        return {"node": int(np.nan_to_num(number)), "name": name, **place}

    return map(identity, file.read(count, 2, len(names)).astype(float).sum(1).tolist())
