"""A line of shots, and the velocity of the P waves on it, as a user gives them."""

from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.modelfile import Model
from obnshear.obn.geometry import Geometry
from obnshear.traces import Array, onsets

AUTO: Final = "auto"
_FASTEST_IN_KM, _SLOWEST, _FASTEST = 20.0, 300.0, 10_000.0


@dataclass(frozen=True)
class Velocity:
    """RMS `speeds` in m/s at rising zero-offset `times`, straight between them and constant beyond."""

    times: Array
    speeds: Array

    @classmethod
    def of(cls, times: Array, speeds: Array) -> "Velocity":
        """Speeds under 20 are in km/s."""
        speeds = speeds * (1e3 if speeds.max() < _FASTEST_IN_KM else 1.0)
        if not ((speeds >= _SLOWEST) & (speeds <= _FASTEST)).all():
            found = f"{speeds.min():g} to {speeds.max():g}"
            raise ObnshearError(f"vnmo: found speeds of {found}, expected {_SLOWEST:g} to {_FASTEST:g} m/s")
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise ObnshearError("vnmo: expected times that rise, each before its velocity")
        return cls(times, speeds)

    @classmethod
    def of_numbers(cls, numbers: Array) -> "Velocity":
        """One speed, or pairs of a time and a speed."""
        if numbers.size != 1 and (numbers.size % 2 or not numbers.size):
            raise ObnshearError(f"vnmo: found {numbers.size} numbers, expected one, or pairs of time and velocity")
        return cls.of(np.zeros(1), numbers.ravel()) if numbers.size == 1 else cls.of(*numbers.reshape(-1, 2).T)

    def at(self, times: Array) -> Array:
        return np.interp(times, self.times, self.speeds)


GivenVelocity = Velocity | Literal["auto"] | None


@dataclass(frozen=True)
class Line:
    """Each trace's signed distance `along` the line from the point nearest the node, its `offset`, and the `times`."""

    along: Array
    offset: Array
    times: Array


def follows_moveout(model: Model) -> bool:
    """Whether a model of sfhpas is for converted waves, and so has a use for the line and the horizontals."""
    return "spacing" in model.scaling


def line_from_first_arrivals(z: Array, spacing: float, times: Array) -> Line:
    """For evenly spaced traces whose offsets are not given: the node is under the middle of the earliest arrivals."""
    live = np.flatnonzero(z.any(1))
    along = spacing * (np.arange(len(z)) - np.median(live[onsets(z[live]).argsort(kind="stable")[:5]]))
    return Line(along, np.abs(along), times)


def along_and_offset(geometry: Geometry) -> Array:
    """Both as (lines, shots) of one node. A shot without a position is put at the node."""
    known = np.isfinite(geometry.offset)
    return np.nan_to_num([geometry.layout(known).along if known.any() else geometry.sx, geometry.offset], posinf=0)
