"""Check the arrays that the Python API is given, and run a method over their gathers."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from obnshear.errors import ObnshearError, warn
from obnshear.fills import without_fills
from obnshear.io.header import LONGEST_DT, SHORTEST_DT, unit_scale
from obnshear.io.reader import RsfReader
from obnshear.neighbourhood import places_from_shots
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.obn.records import Record, from_record
from obnshear.slow.line import AUTO, GivenVelocity, Velocity, along_and_offset
from obnshear.traces import Array, Separation, check_finite, check_size, joined, separate
from obnshear.volume import Volume, parts

if TYPE_CHECKING:
    from obnshear.obn.gather import ReceiverGather

Result = TypeVar("Result", bound=Separation)


def _m8r_path(data: object) -> str | None:
    """The header of an m8r.File or m8r.Input. It is read here, since m8r drops digits and some sample formats."""
    is_m8r = any(kind.__name__ == "File" and kind.__module__ in ("m8r", "rsf.api") for kind in type(data).__mro__)
    return str(data) if is_m8r else None


def _read_all(path: str) -> Array:
    with contextlib.closing(RsfReader(path)) as reader:
        return reader.read(*reader.sizes[::-1])


def _read_metres(path: str) -> Array:
    with contextlib.closing(RsfReader(path)) as reader:
        return unit_scale(reader.header.keys.get("unit", ""), "length") * reader.read(*reader.sizes[::-1])


def as_samples(name: str, data: ArrayLike) -> Array:
    """Finite float32 with at least a trace axis and a time axis."""
    array = np.asarray(data) if (path := _m8r_path(data)) is None else _read_all(path)
    if array.dtype.kind not in "fiu" or array.ndim < 2 or not array.size:
        raise ObnshearError(f"{name}: found {array.dtype} of shape {array.shape}, expected real (..., traces, time)")
    with np.errstate(over="ignore"):
        array = array.astype(np.float32, copy=False)
    check_finite(name, array)
    array, message = without_fills(array)
    if message:
        warn(f"{name}: {message}")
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


def interval(dt: float | None, data: object) -> float:
    """`dt`, or else that of `data` if it is an m8r file."""
    if dt is None:
        if (path := _m8r_path(data)) is None:
            raise ObnshearError(
                "dt is missing, expected the sample interval in seconds; only an m8r file brings its own"
            )
        with contextlib.closing(RsfReader(path)) as reader:
            return reader.header.dt
    if not SHORTEST_DT <= dt <= LONGEST_DT:
        raise ObnshearError(
            f"dt={dt}: expected a positive sample interval of {SHORTEST_DT:g} to {LONGEST_DT:g} seconds"
        )
    return dt


def spacing(dx: float | None) -> float:
    if dx is None or not (math.isfinite(dx) and dx):
        raise ObnshearError(f"dx={dx}: expected the interval between traces in metres")
    return dx


def each_gather(
    method: Callable[[Array, dict[str, Array]], Result], data: Array, others: Mapping[str, Array]
) -> Result:
    lead = data.shape[:-2]
    return _stacked(
        [method(data[at], {name: each[at] for name, each in others.items()}) for at in np.ndindex(lead)], lead
    )


def _stacked(results: list[Result], lead: tuple[int, ...]) -> Result:
    """Reports come one to a line, and curves are brought to one length by repeating their last values."""
    points = max(each.curve.shape[1] for each in results)
    joined: dict[str, Any] = {"report": "\n".join(each.report for each in results)}
    for name in vars(results[0]).keys() - joined.keys():
        parts = [getattr(each, name) for each in results]
        if name == "curve":
            parts = [
                np.pad(part, ((0, 0), (0, points - part.shape[1])), "edge" if part.size else "constant")
                for part in parts
            ]
        joined[name] = np.reshape(parts, lead + parts[0].shape)
    return type(results[0])(**joined)


def as_volume(data: Array) -> Array:
    return data.reshape(-1, *data.shape[-2:])


def as_cubes(data: Array, swapped: bool = False) -> list[Volume]:
    return parts(as_volume(data), (1, *data.shape)[-3], swapped)


def as_offsets(offsets: ArrayLike, data: Array) -> Array:
    """One for each trace of `data`, from one set for all gathers or one for each."""
    values = np.asarray(offsets if (path := _m8r_path(offsets)) is None else _read_all(path).squeeze(), float)
    if values.shape not in (data.shape[-2:-1], data.shape[:-1]) or not np.isfinite(values).all():
        raise ObnshearError(
            f"offsets: found shape {values.shape}, expected {data.shape[-2:-1]} or {data.shape[:-1]}, all finite"
        )
    return np.broadcast_to(values, data.shape[:-1])


def as_positions(sx: ArrayLike | None, sy: ArrayLike | None, data: Array) -> dict[str, Array]:
    """sx and sy for each trace, from one set for all nodes or one for each. Empty if they are not given."""
    if (sx is None) != (sy is None):
        raise ObnshearError("found only one of sx and sy, expected both")
    positions = {}
    for name, given in {"sx": sx, "sy": sy}.items() if sx is not None else ():
        values = np.asarray(given if (path := _m8r_path(given)) is None else _read_metres(path), float)
        shapes = [shape for shape in (data.shape[:-1], data.shape[-3:-1]) if values.shape in (shape, (*shape, 1))]
        if not shapes:
            raise ObnshearError(f"{name}: found shape {values.shape}, expected {data.shape[:-1]}, one for each trace")
        positions[name] = np.broadcast_to(values.reshape(shapes[0]), data.shape[:-1])
    return positions


def as_lines(offsets: ArrayLike | None, sx: ArrayLike | None, sy: ArrayLike | None, data: Array) -> dict[str, Array]:
    """Each trace's distance "along" its line, and its "offset"."""
    if bool(positions := as_positions(sx, sy, data)) == (offsets is not None):
        raise ObnshearError("expected either offsets, or sx and sy")
    if offsets is not None:
        return {"along": (along := as_offsets(offsets, data)), "offset": np.abs(along)}
    nodes = zip(*(each.reshape(-1, *(1, *data.shape)[-3:-1]) for each in positions.values()), strict=True)
    both = np.stack([along_and_offset(Geometry(*each)) for each in nodes], 1).reshape(2, *data.shape[:-1])
    return dict(zip(("along", "offset"), both, strict=True))


def as_velocity(vnmo: ArrayLike | None) -> GivenVelocity:
    if isinstance(vnmo, str):
        if vnmo != AUTO:
            raise ObnshearError(f"vnmo={vnmo!r}: expected numbers or {AUTO!r}")
        return AUTO
    return None if vnmo is None else Velocity.of_numbers(np.asarray(vnmo, float))


def receiver_gathers(
    data: Array,
    others: Mapping[str, Array],
    dt: float,
    positions: Mapping[str, Array],
    offsets: ArrayLike | None,
    dx: float | None,
    weight: ArrayLike | None = None,
) -> Iterator["ReceiverGather"]:
    """Nodes of (lines, shots, time) if there are `positions`, and otherwise lines, at those `offsets` or `dx` apart."""
    from obnshear.obn.gather import ReceiverGather, Zones

    if positions and offsets is not None:
        raise ObnshearError("found offsets as well as sx and sy, expected one or the other")
    along = None if offsets is None else as_offsets(offsets, data)
    metres = None if dx is None or positions or along is not None else spacing(dx)
    shape = (1, *data.shape)[-3:] if positions else (1, *data.shape[-2:])
    weights = None if weight is None else as_gathers(data, weight=weight)[1]["weight"]

    def gather(at: tuple[int, ...]) -> ReceiverGather:
        raw = {name: each[at].reshape(shape) for name, each in {"z": data, **others}.items()}
        places = [each[at].reshape(shape[:2]) for each in positions.values()]
        headers = Geometry(*places) if places else None if along is None else Geometry.of_line(along[at])
        return ReceiverGather(
            raw, dt, headers, metres, zones=Zones(None if weights is None else weights[at].reshape(shape))
        )

    return map(gather, np.ndindex(data.shape[: -3 if positions else -2]))


def as_places(nodes: ArrayLike | None, shots: list[Geometry | None]) -> np.ndarray:
    """Each receiver's east + i north: from its row of `nodes`, or else from its `shots`."""
    if not (known := [each for each in shots if each]):
        raise ObnshearError("neighbours= needs the shots' positions; give sx and sy, or offsets")
    if nodes is None:
        return places_from_shots(known)
    if (places := np.asarray(nodes, float)).shape[-1:] != (2,) or places.size != 2 * len(shots):
        raise ObnshearError(f"nodes: found shape {places.shape}, expected east and north for {len(shots)} receivers")
    return places.reshape(-1, 2) @ np.array([1, 1j])


def with_models(
    gathers: Iterator["ReceiverGather"], cal: Record | Sequence[Record] | None, shape: tuple[int, ...], are_nodes: bool
) -> Iterator[tuple["ReceiverGather", NodeModel]]:
    """Each gather of data of that `shape`, with its record of `cal`."""
    count = math.prod(shape[: -3 if are_nodes else -2])
    records = [cal or {}] * count if cal is None or isinstance(cal, Mapping) else cal
    if len(records) != count or not all(isinstance(each, Mapping) for each in records):
        raise ObnshearError(f"cal: expected one record, or a list of {count}, as calibrate returns")
    return zip(gathers, map(from_record, records), strict=True)


def like_receivers(results: Iterable[Result], shape: tuple[int, ...], are_nodes: bool) -> Result:
    """As one. Whatever in them is like a gather is given the data's `shape`."""
    lead = shape[: -3 if are_nodes else -2]
    result = _stacked(list(results), lead)
    like_data = {name: each.reshape(shape) for name, each in vars(result).items() if np.ndim(each) == len(lead) + 3}
    return dataclasses.replace(result, **like_data)


def each_cube(method: Callable[[Volume, Volume], str], data: Array) -> Separation:
    """`method` adds the signal in one (lines, traces, time) cube to another."""
    signal = np.zeros(data.shape, np.float32)
    reports = [method(*pair) for pair in zip(as_cubes(data), as_cubes(signal), strict=True)]
    return separate(data, data - signal, joined(*reports))
