"""Check the arrays that the Python API is given, and run a method over their gathers."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from obnshear.errors import ObnshearError
from obnshear.gather import Array, Separation, check_finite, check_size


def as_samples(name: str, data: ArrayLike) -> Array:
    """Finite float32 with at least a trace axis and a time axis."""
    array = np.asarray(data)
    if array.dtype.kind not in "fiu" or array.ndim < 2 or not array.size:
        raise ObnshearError(f"{name}: found {array.dtype} of shape {array.shape}, expected real (..., traces, time)")
    with np.errstate(over="ignore"):
        array = array.astype(np.float32, copy=False)
    check_finite(name, array)
    return array


def as_gathers(main: ArrayLike, **others: ArrayLike | None) -> tuple[Array, dict[str, Array]]:
    """The main input and those of the others that were given, all of one shape."""
    data = as_samples("the input", main)
    check_size("the input", data.shape[-1], data.shape[-2])
    arrays = {name: as_samples(name, each) for name, each in others.items() if each is not None}
    for name, array in arrays.items():
        if array.shape != data.shape:
            raise ObnshearError(f"{name} has shape {array.shape}, but the input has {data.shape}")
    return data, arrays


def interval(dt: float) -> float:
    if not (math.isfinite(dt) and dt > 0):
        raise ObnshearError(f"dt={dt}: expected a positive sample interval in seconds")
    return dt


def each_gather(
    method: Callable[[Array, dict[str, Array]], Separation], data: Array, others: Mapping[str, Array]
) -> Separation:
    """Reports come one to a line, and curves are brought to one length by repeating their last values."""
    lead = data.shape[:-2]
    results = [method(data[at], {name: each[at] for name, each in others.items()}) for at in np.ndindex(lead)]
    points = max(each.curve.shape[1] for each in results)
    curves = [
        np.pad(each.curve, ((0, 0), (0, points - each.curve.shape[1])), "edge" if each.curve.size else "constant")
        for each in results
    ]
    return Separation(
        np.reshape([each.signal for each in results], data.shape),
        np.reshape([each.noise for each in results], data.shape),
        "\n".join(each.report for each in results),
        np.reshape(curves, (*lead, 2, points)),
    )
