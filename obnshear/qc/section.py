"""Data with the axes and the title that a figure needs."""

from dataclasses import dataclass, replace

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, readable, unit_scale
from obnshear.traces import Array


@dataclass(frozen=True)
class Section:
    """`data` is (across, down)."""

    data: Array
    down: Axis
    across: Axis
    title: str
    is_map: bool = False
    are_receivers: bool = False
    """Such traces are not blended, since their noise would then seem to line up."""

    @classmethod
    def placed(cls, traces: Array, time: Axis, positions: Array, label: str, title: str, unit: str = "m") -> "Section":
        """Each trace in its place on an even axis, so that a gap shows as one."""
        from scipy.spatial import KDTree

        steps = np.diff(np.unique(positions))
        axis = even_axis(positions, float(np.median(steps)) if len(steps) else 1.0, label, 4 * len(positions))
        distance, nearest = KDTree(positions[:, None]).query(axis.values[:, None])
        return cls(traces[nearest] * (distance <= 0.75 * axis.d)[:, None], time, replace(axis, unit=unit), title)

    @property
    def dt(self) -> float:
        return self.down.d * unit_scale(self.down.unit, "time")

    def gained(self, power: float) -> "Section":
        return replace(self, data=self.data * np.abs(self.down.values * unit_scale(self.down.unit, "time")) ** power)

    def zoomed(self, min1: float | None, max1: float | None, min2: float | None, max2: float | None) -> "Section":
        (rows, down), (columns, across) = _window(self.down, min1, max1, 1), _window(self.across, min2, max2, 2)
        return replace(self, data=self.data[columns, rows], down=down, across=across)

    def as_loud_as(self, other: "Section") -> "Section":
        sizes = [np.percentile(np.abs(each.data), 98) or 1.0 for each in (other, self)]
        return replace(self, data=self.data * (sizes[0] / sizes[1]))

    def minus(self, other: "Section") -> "Section":
        if other.data.shape != self.data.shape:
            raise ObnshearError(f"{other.title} has shape {other.data.shape}, but {self.title} has {self.data.shape}")
        return replace(self, data=self.data - other.data, title=f"{self.title} − {other.title}")


def even_axis(positions: Array, step: float, label: str, most: int) -> Axis:
    span = float(np.ptp(positions))
    count = min(round(span / step), most)
    return Axis(count + 1, float(positions.min()), span / count if count else step, label, "m")


def _window(axis: Axis, low: float | None, high: float | None, number: int) -> tuple[slice, Axis]:
    values, slack = axis.values, 1e-6 * abs(axis.d)
    inside = np.flatnonzero(
        (values >= (-np.inf if low is None else low - slack)) & (values <= (np.inf if high is None else high + slack))
    )
    if not len(inside):
        raise ObnshearError(
            f"min{number} to max{number} holds no data; the axis runs from {values[0]:g} to {values[-1]:g}"
        )
    return slice(inside[0], inside[-1] + 1), replace(axis, n=len(inside), o=float(values[inside[0]]))


def caption(axis: Axis) -> str:
    return readable(f"{axis.label} ({axis.unit})" if axis.unit else axis.label)
