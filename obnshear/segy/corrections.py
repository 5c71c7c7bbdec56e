"""What was measured of each node, put into its traces on request: its position and depth, and its clock."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from obnshear.errors import ObnshearError
from obnshear.obn.geometry import map_points
from obnshear.obn.model import NodeModel
from obnshear.segy.arrangement import Arrangement
from obnshear.segy.components import AUXILIARY
from obnshear.segy.delivery import DEAD, Delivery
from obnshear.segy.fields import Field, scaled
from obnshear.segy.file import SegyFile
from obnshear.segy.labels import groups
from obnshear.segy.settings import COORDINATES, OF_NODES, ExportSettings
from obnshear.version import VERSION


def _statics(model: NodeModel, lines: int) -> np.ndarray:
    """A line whose own is not known gets that of the lines beside it."""
    statics = np.array([static for static, _ in model.statics])
    known = np.flatnonzero(np.isfinite(statics))
    return np.interp(np.arange(lines), known, statics[known]) if len(known) else np.zeros(lines)


class Corrections:
    """For a `delivery`'s traces of any component, which are known by their receivers and sources.

    `model_of` takes a node's place in the arrangement.
    """

    def __init__(
        self, arranged: Arrangement, delivery: Delivery, settings: ExportSettings, model_of: Callable[[int], NodeModel]
    ) -> None:
        if arranged.settings.arrange not in OF_NODES:
            raise ObnshearError("positions=y and clock=y need whole nodes; import them with sx= and sy=")
        self._delivery, self._settings, self._reading = delivery, settings, arranged.settings
        table, lead = arranged.tables["z"], arranged.components["z"].delivery.positions
        self.node_of, count = np.full(delivery.starts[-1], DEAD), len(table)
        self.delays = np.zeros(len(self.node_of))
        """By how many seconds each trace is to be moved earlier."""
        self._shifts, self._depths = np.full(count, np.nan, complex), np.full(count, np.nan)

        # A receiver may wander, so each place that Z's headers give it counts.
        places, first = np.unique(lead.receiver[table[table != DEAD]].round(1), return_index=True)
        owners, places = np.nonzero(table != DEAD)[0][first][np.isfinite(places)], places[np.isfinite(places)]
        where = delivery.positions
        traces = np.flatnonzero(np.isfinite(where.receiver) & ~np.isin(delivery["trid"], AUXILIARY))
        traces = np.flatnonzero(np.isfinite(where.receiver)) if arranged.settings.compkey == "trid" else traces
        distance, nearest = KDTree(map_points(places)).query(map_points(where.receiver[traces]))
        self.node_of[traces] = np.where(distance < 1 + arranged.settings.wander, owners[nearest], DEAD)
        if delivery is arranged.components["z"].delivery:
            self.node_of[table[table != DEAD]] = np.nonzero(table != DEAD)[0]

        lacking = 0
        for own in groups(self.node_of):
            if (node := int(self.node_of[own[0]])) == DEAD:
                continue
            model, is_placed = model_of(node), False
            if settings.positions and (is_placed := model.knows("shift_x") or model.knows("shift_y")):
                self._shifts[node] = complex(model.shift_x, model.shift_y)
            if settings.positions and model.knows("water_depth"):
                self._depths[node] = model.water_depth
            if settings.clock and model.knows("time_zero"):
                assert arranged.spread.points is not None
                shots = KDTree(map_points(arranged.spread.points[node][table[node] != DEAD] + arranged.receivers[node]))
                lines = np.nonzero(table[node] != DEAD)[0][shots.query(map_points(np.nan_to_num(where.source[own])))[1]]
                self.delays[own] = model.time_zero - settings.peak + _statics(model, table.shape[1])[lines]
            lacking += (settings.positions and not is_placed) or (settings.clock and not model.knows("time_zero"))
        if lacking:
            delivery.remark(f"the position and clock of {lacking} of {count} nodes were not measured, and stay")

    def sentences(self, is_shifted: bool = True) -> Iterator[str]:
        """For the text header."""
        by = f"OBNSHEAR {VERSION}"
        if self._settings.positions:
            x, y = map(Field.named, self._reading.coordinates[2:])
            depths = "/".join(str(Field.named(name).first) for name in self._depth_fields)
            yield f"{by} WROTE THE MEASURED NODE X/Y (BYTES {x.first}/{y.first}), DEPTH ({depths}) AND OFFSET (37)."
        if self._settings.clock and is_shifted:
            yield (
                f"{by} SHIFTED TRACES BY MEASURED CLOCK AND LINE STATICS; THE SHOT PULSE PEAKS AT "
                f"{1e3 * self._settings.peak:g} MS. THE SHIFT IS ADDED TO TOTAL STATIC (BYTE 103)."
            )

    @property
    def _depth_fields(self) -> dict[str, int]:
        """With their signs. By reciprocity the node is the source."""
        is_source = Field.named(self._reading.coordinates[2]) == Field.named(COORDINATES[0])
        return {"sdepth": 1, "swdep": 1} if is_source else {"gelev": -1, "gwdep": 1}

    def amend_headers(self, file: SegyFile, traces: np.ndarray, headers: np.ndarray, is_shifted: bool = True) -> None:
        """In place. `traces` are numbered through the delivery."""
        order, nodes = file.layout.order, self.node_of[traces]

        def read(name: str) -> np.ndarray:
            return Field.named(name).values(headers, order)

        def write(name: str, values: np.ndarray) -> None:
            Field.named(name).put(headers, order, np.where(np.isfinite(values), values, read(name)))

        shifts, depths = (np.where(nodes == DEAD, np.nan, each[nodes]) for each in (self._shifts, self._depths))
        if np.isfinite(shifts).any():
            where, (east, north) = self._delivery.positions[traces], self._reading.coordinates[2:]
            metres = file.layout.metres * scaled(np.ones(len(traces)), self._reading.scalco or read("scalco"))
            misread = np.abs(metres * (read(east) + 1j * read(north)) - where.receiver)[np.isfinite(shifts)] > 0.5
            if misread.any() or file.layout.extended:
                raise ObnshearError(
                    f"{file.path}: positions=y writes only scaled integers of length, in the first trace header, but "
                    "the coordinates are stored otherwise; if they lack a scalar, import them with scalco="
                )
            moved = where.receiver + shifts
            write(east, moved.real / metres)
            write(north, np.where(np.isfinite(moved), moved.imag / metres, np.nan))
            # The field keeps its own sign and unit.
            stated = np.where(
                where.distance > 1, read("offset") / np.maximum(where.distance, 1), 1 / file.layout.metres
            )
            write("offset", stated * np.abs(moved - where.source))
        for name, sign in self._depth_fields.items():
            write(name, sign * depths / (file.layout.metres * scaled(np.ones(len(traces)), read("scalel"))))
        if self._settings.clock and is_shifted:
            write("tstat", read("tstat") - self.delays[traces] / self._delivery.time_units[traces])
