"""A line, a crossline and a time slice of a node, placed by its shots' positions."""

import numpy as np
from scipy.spatial import KDTree

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis
from obnshear.obn.geometry import Geometry
from obnshear.qc.section import Section, even_axis
from obnshear.volume import Volume

_MOST_CELLS = 600


class NodeViews:
    """The views pass through one shot: that of `line` and `shot`, counted from 0, or else the nearest to the node."""

    def __init__(self, data: Volume, geometry: Geometry, time: Axis, line: int | None, shot: int | None) -> None:
        self._time, self._live = time, np.array([data[each].any(1) for each in range(data.shape[0])])
        if not self._live.any():
            self._live = np.isfinite(geometry.offset)
        geometry = geometry.checked(self._live)
        self._points = np.stack([geometry.sx, geometry.sy], -1)
        offset = np.where(self._live, geometry.offset, np.inf)
        self._line = int(offset.min(1).argmin()) if line is None else line
        self._shot = int(offset[self._line].argmin()) if shot is None else shot
        if not self._live[self._line, self._shot]:
            raise ObnshearError(
                f"shot {self._shot + 1} of line {self._line + 1} is dead; expected another gather= or across="
            )
        layout = geometry.layout(self._live)
        self._along, self._across, self._spacing = layout.along, layout.across, layout.spacing

    def line(self, data: Volume, title: str) -> Section:
        live = self._live[self._line]
        return Section.placed(data[self._line][live], self._time, self._along[self._line, live], "Inline offset", title)

    def crossline(self, data: Volume, title: str) -> Section:
        distance = np.where(self._live, np.abs(self._along - self._along[self._line, self._shot]), np.inf)
        reach = 2 * self._spacing[0]
        places = [(line, int(row.argmin())) for line, row in enumerate(distance) if row.min() <= reach]
        traces = np.array([data[line, shot, :] for line, shot in places])
        return Section.placed(
            traces, self._time, np.array([self._across[at] for at in places]), "Crossline offset", title
        )

    def time_slice(self, data: Volume, sample: int, title: str) -> Section:
        """In map view: each cell takes the nearest shot, if one is near."""
        points = self._points[self._live]
        values = np.array([data[line, :, sample] for line in range(data.shape[0])])[self._live]
        shot_step, line_step = self._spacing
        east, north = (
            even_axis(points[:, n], min(shot_step, line_step) / 2, name, _MOST_CELLS)
            for n, name in enumerate(("sx", "sy"))
        )
        north = Axis(north.n, float(north.values[-1]), -north.d, north.label, north.unit)  # north is up
        distance, nearest = KDTree(points).query(np.stack(np.meshgrid(east.values, north.values, indexing="ij"), -1))
        near = distance <= 0.6 * np.hypot(shot_step, line_step)
        return Section(values[nearest] * near, north, east, title, is_map=True)
