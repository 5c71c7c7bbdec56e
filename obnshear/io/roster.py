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


def name_of(key: Sequence[str], values: Sequence[float]) -> str:
    return " ".join(f"{field}={round(value, 1):.15g}" for field, value in zip(key, values, strict=True))


def roster_keys(key: Sequence[str], *nodes: Axis) -> dict[str, Value]:
    axes = axis_keys(Axis(len(_FIRST) + len(key), label="Field"), Axis(2, label="Part"), *nodes)
    return {**axes, "roster": ",".join([*_FIRST, *key])}


def roster_samples(numbers: np.ndarray, positions: np.ndarray, keys: Array) -> Array:
    """From each node's number, its east + i north, and its (nodes, fields) values of key=."""
    values = np.column_stack([numbers, positions.real, positions.imag, keys])
    return np.stack([values.astype(np.float32), values - values.astype(np.float32)], 1)


def read_roster(file: RsfReader, count: int) -> Iterator[Identity]:
    """For each of `count` nodes, its "node" number, its "name" from the key, and its "x" and "y" if they are known."""
    names = file.header.keys.get("roster", "").split(",")
    if tuple(names[:3]) != _FIRST or file.sizes[:2] != (len(names), 2) or file.gathers != count:
        raise ObnshearError(
            f"{file.name} has sizes {file.sizes}, expected what sfobnimport nodes= writes for {count} nodes"
            + "; if sfwindow has put the nodes on axis 3, give it squeeze=n" * (count == 1 < file.gathers)
        )

    def identity(values: list[float]) -> Identity:
        number, x, y, *key = values
        place = {"x": round(x, 2), "y": round(y, 2)} if math.isfinite(x + y) else {}
        return {"node": int(np.nan_to_num(number)), "name": name_of(names[3:], key), **place}

    return map(identity, file.read(count, 2, len(names)).astype(float).sum(1).tolist())
