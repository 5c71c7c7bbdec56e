"""Arrange a node's shots along the boat's track, for circles and crossing lines, which fit no grid."""

import math

import numpy as np

from obnshear.io.header import ALONG_THE_LINE, Axis
from obnshear.segy.carpets import LEAST_FILL, Carpets, Shots
from obnshear.segy.labels import groups, ranks
from obnshear.segy.lines import Spread

_LONGEST_GAP, _SHARPEST_TURN = 20, np.radians(60)  # in shot intervals; a line ends at either


def _usual_step(points: np.ndarray) -> float:
    steps = np.abs(np.diff(points))
    return float(np.median(steps[steps > 0])) if steps.any() else 1.0


def _places(shots: Shots) -> tuple[np.ndarray, np.ndarray]:
    """A row for each run of the order of shooting, and a column for each shot interval along it."""
    steps = np.diff(shots.points)
    lengths = np.abs(steps) / _usual_step(shots.points)
    ends = lengths > _LONGEST_GAP
    if shots.lines is not None:
        ends |= np.diff(shots.lines) != 0
    turns = np.abs(np.angle(steps[1:] * steps[:-1].conj())) > _SHARPEST_TURN
    # Of the two steps at a corner, the longer lies between the lines.
    corners = np.flatnonzero(turns & ~ends[1:] & ~ends[:-1])
    ends[corners + (lengths[corners + 1] >= lengths[corners])] = True
    row, counted = (np.r_[0, np.cumsum(each)].astype(int) for each in (ends, np.maximum(np.rint(lengths), 1) * ~ends))
    return row, counted - counted[np.arange(len(row)) - ranks(row)]


def is_one_run(points: np.ndarray) -> bool:
    """Whether a boat could have fired these shots in this order, with no gap or corner."""
    return not _places(Shots(np.zeros(0), points, None))[0].any()


class Tracks:
    def __init__(self, by_node: dict[int, Shots], nodes: int) -> None:
        self._by_node, self._places = by_node, [_places(each) for each in by_node.values()]
        self.shape = nodes, *(max(int(each[axis].max()) for each in self._places) + 1 for axis in (0, 1))

    def spread(self, table: np.ndarray) -> Spread:
        """Into an empty `table` of its shape, (nodes, lines, shots)."""
        positions = np.zeros(table.shape, complex)
        for (node, shots), (row, column) in zip(self._by_node.items(), self._places, strict=True):
            table[node, row, column] = shots.traces
            for here in groups(row):
                positions[node, row[here[0]]] = np.interp(np.arange(table.shape[2]), column[here], shots.points[here])
        steps = [_usual_step(each.points) for each in self._by_node.values()]
        is_even = np.ptp(steps) < 0.02 * steps[0] and table.shape[2] > 1
        axis = Axis(table.shape[2], 0.0, round(float(np.median(steps)), 2), ALONG_THE_LINE, "m") if is_even else None
        return Spread(table, np.abs(positions), axis, positions)


def placed(by_node: dict[int, Shots], nodes: int, arrange: str) -> Carpets | Tracks:
    """On a carpet, unless that is mostly empty and the boat's track is far less so."""
    places = (Tracks if arrange == "track" else Carpets)(by_node, nodes)
    if arrange == "auto" and sum(len(each.traces) for each in by_node.values()) < LEAST_FILL * math.prod(places.shape):
        tracks = Tracks(by_node, nodes)
        return tracks if 2 * math.prod(tracks.shape) < math.prod(places.shape) else places
    return places
