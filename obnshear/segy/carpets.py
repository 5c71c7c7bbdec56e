"""Arrange traces as whole nodes: lines side by side, with their shots in one direction and each in its place."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from obnshear.errors import ObnshearError
from obnshear.io.header import ALONG_THE_LINE, Axis
from obnshear.obn.geometry import map_points
from obnshear.segy.components import Component
from obnshear.segy.delivery import DEAD
from obnshear.segy.labels import groups, labelled, means, nearest_known, ranks
from obnshear.segy.lines import Spread
from obnshear.traces import Array
from obnshear.volume import spread

LEAST_FILL = 0.25
_CHORD = 6  # shots; the same source fires again then, whether the boat tows one, two or three
_NEIGHBOURS, _SAMPLED_SHOTS = 32, 1000
_SAME_PLACE = 0.3  # of the shot interval
_REPEATS = 4
_ROWS_TRIED, _LEAST_LINE = 8, 2 * _CHORD


@dataclass(frozen=True)
class _Grid:
    """A `row` and a `column` for each shot of a node, whose lines run along `direction` with shots `step` apart."""

    row: np.ndarray
    column: np.ndarray
    direction: complex
    step: float

    @property
    def cells(self) -> float:
        return (self.row.max() + 1.0) * (self.column.max() + 1.0)


def _around(points: np.ndarray) -> np.ndarray:
    """(some shots, neighbours): the steps to the nearest other places."""
    places = np.unique(points)
    some = places[spread(len(places), _SAMPLED_SHOTS)]
    nearest = KDTree(map_points(places)).query(map_points(some), range(1, min(_NEIGHBOURS, len(places)) + 1))[1]
    return places[nearest[:, 1:]] - some[:, None]


def _rough_direction(steps: np.ndarray) -> complex | None:
    """That which most of the steps have, either way, if there is one."""
    doubled = (steps[steps != 0] / np.abs(steps[steps != 0])) ** 2
    if not len(doubled) or abs(mean := doubled.mean()) < 0.6:
        return None
    return np.exp(0.5j * np.angle(np.sum(doubled * np.exp(8 * (doubled * np.conj(mean) / abs(mean)).real))))


def _direction(points: np.ndarray, lines: np.ndarray, otherwise: complex) -> complex:
    squares = np.sum((points - means(points, lines)[lines]) ** 2)
    return np.exp(0.5j * np.angle(squares)) if squares else otherwise


def _intervals(around: np.ndarray) -> tuple[float, float]:
    """Between shots and between lines, from steps with the lines along the real axis."""
    along, across = np.abs(around.real), np.abs(around.imag)
    shot = float(np.median(np.where(across < along / 4, along, np.inf).min(1)))
    shot = shot if np.isfinite(shot) else float(np.median(np.abs(around[:, 0])))
    return shot, min(float(np.median(np.where(across > along / 2, across, np.inf).min(1))), 10 * shot)


def _chains(turned: np.ndarray, shot: float, line: float) -> np.ndarray:
    """Label the runs of shots that each lie one interval ahead of the last. They follow a line that bends."""
    cells = map_points(turned) / [shot / 2, 0.4 * line]
    # Shots that were fired again form runs of their own, in a layer above the first ones.
    same = KDTree(cells).query(cells, _REPEATS, p=np.inf, distance_upper_bound=2 * _SAME_PLACE)[1]
    cells = np.column_stack([cells, 2 * (same < np.arange(len(cells))[:, None]).sum(1)])
    distance, ahead = KDTree(cells).query(cells + [2, 0, 0], p=np.inf)
    linked = np.flatnonzero(distance < 1)
    linked = linked[np.argsort(distance[linked], kind="stable")]
    linked = linked[ranks(ahead[linked]) == 0]
    graph = coo_array((np.ones(len(linked)), (linked, ahead[linked])), (len(cells),) * 2)
    return connected_components(graph, directed=False)[1]


def _columns(along: Array, runs: np.ndarray, step: float) -> np.ndarray:
    """Counted from shot to shot within each run, so that a drifting interval cannot put two in one place."""
    order = np.lexsort((along, runs))
    steps = np.diff(along[order]) / step
    counted = np.cumsum(np.r_[0, np.where(steps < _SAME_PLACE, 0, np.maximum(np.rint(steps), 1))])
    first = np.arange(len(order)) - ranks(runs[order])
    columns = np.empty(len(order), int)
    columns[order] = counted - counted[first] + np.floor((along[order][first] - along.min()) / step + 0.25)
    return columns


def _rows(across: Array, runs: np.ndarray, columns: np.ndarray, reach: float) -> np.ndarray:
    """Runs share a row if they lie within `reach` across the lines and need none of the same columns."""
    members, middles = groups(runs), means(across, runs)
    places, taken, row_of_run = np.zeros(0), list[set[int]](), np.zeros(len(members), int)
    for run in sorted(range(len(members)), key=lambda each: -len(members[each])):
        needed, distance = set(columns[members[run]].tolist()), np.abs(places - middles[run])
        tried = distance.argsort(kind="stable")[:_ROWS_TRIED].tolist()
        row = next((row for row in tried if distance[row] < reach and taken[row].isdisjoint(needed)), len(places))
        if row == len(places):
            places, taken = np.append(places, middles[run]), [*taken, set()]
        row_of_run[run] = row
        taken[row] |= needed
    return places.argsort(kind="stable").argsort()[row_of_run[runs]]


def _grid(points: np.ndarray, lines: np.ndarray | None, heading: complex) -> _Grid:
    """`points` are in order of shooting, if that is known. The columns run towards `heading` rather than away."""
    if not (around := _around(points)).size:
        return _Grid(np.arange(len(points)), np.zeros(len(points), int), heading, 1.0)
    # The boat's course shows the lines unless they are very short. On a square grid either axis will do.
    course, nearest = _rough_direction(points[_CHORD:] - points[:-_CHORD]), _rough_direction(around[:, 0])
    nearest = nearest or np.exp(0.25j * np.angle(np.sum(around[:, 0] ** 4)))
    grid = _grid_along(course or nearest, points, around, lines, heading)
    if course and lines is None and (grid.cells > 2 * len(points) or len(points) < _LEAST_LINE * (grid.row.max() + 1)):
        return min(_grid_along(nearest, points, around, lines, heading), grid, key=lambda each: each.cells)
    return grid


def _grid_along(
    direction: complex, points: np.ndarray, around: np.ndarray, lines: np.ndarray | None, heading: complex
) -> _Grid:
    runs = _chains(points / direction, *_intervals(around / direction)) if lines is None else labelled(lines)
    direction = _direction(points, runs, direction)
    direction *= 1 if (direction / heading).real > 0 else -1
    turned, (step, line_step) = points / direction, _intervals(around / direction)
    if lines is None:
        runs = _chains(turned, step, line_step)
    else:  # a sail line may hold the shots of several sources
        order = np.lexsort((turned.real, runs))
        steps = np.diff(turned.real[order])[np.diff(runs[order]) == 0]
        step = float(np.median(steps[steps > step / 10])) if (steps > step / 10).any() else step
    # The interval must hold over the length of a line, to carry the columns across a gap.
    counted, along = (each - means(each, runs)[runs] for each in (_columns(turned.real, runs, step), turned.real))
    step = float(counted @ along / (counted @ counted)) if counted.any() else step
    columns = _columns(turned.real, runs, step)
    runs = labelled(runs, ranks(labelled(runs, columns)))  # a shot that was fired again goes in a further row
    return _Grid(_rows(turned.imag, runs, columns, line_step / 2 * (lines is None)), columns, direction, step)


def _navigated(points: np.ndarray) -> np.ndarray:
    """With a position for each shot that lacks one, if it lies in a straight run of the order of shooting."""
    known = np.isfinite(points)
    steps = np.abs(np.diff(points))
    if known.all() or not np.isfinite(steps).any():
        return points
    before, after = nearest_known(known)
    step = (points[after] - points[before]) / np.maximum(after - before, 1)
    straight = np.abs(np.abs(step) / np.maximum(np.nanmedian(steps), 1e-9) - 1) < 0.2
    return np.where(known | straight, points[before] + step * (np.arange(len(points)) - before), np.nan)


@dataclass(frozen=True)
class Shots:
    """A node's `traces` in order of shooting, their `points` from it, and their `lines` if a field gives those."""

    traces: np.ndarray
    points: np.ndarray
    lines: np.ndarray | None


def shots_by_node(
    lead: Component, gather: np.ndarray, sort: list[np.ndarray], line: str | None, nodes: np.ndarray
) -> dict[int, Shots]:
    """`nodes` are their positions."""
    source, numbers = lead.delivery.positions.source[lead.traces], lead.delivery["fldr"][lead.traces]
    lines = lead.delivery[line][lead.traces] if line else None
    order = np.lexsort([*(sort or [numbers])[::-1], *([] if lines is None else [lines]), gather])
    found = {}
    for members in groups(gather[order]):
        shots = order[members]
        if (node := gather[shots[0]]) != DEAD and np.isfinite(points := _navigated(source[shots] - nodes[node])).any():
            shots, points = shots[np.isfinite(points)], points[np.isfinite(points)]
            found[node] = Shots(shots, points, None if lines is None else lines[shots])
    if not found:
        raise ObnshearError(
            f"{lead.delivery.name}: sx= needs the coordinates of sources and receivers; set coordkey= to their fields"
        )
    return found


class Carpets:
    def __init__(self, by_node: dict[int, Shots], nodes: int) -> None:
        self._by_node, self._grids = by_node, list[_Grid]()
        heading = np.exp(0.3j)  # mostly east, or north, and seldom across any survey's lines
        for shots in by_node.values():
            self._grids.append(_grid(shots.points, shots.lines, heading))
            heading = self._grids[-1].direction
        rows, columns = zip(*((each.row.max(), each.column.max()) for each in self._grids), strict=True)
        self.shape = nodes, int(max(rows)) + 1, int(max(columns)) + 1

    def spread(self, table: np.ndarray) -> Spread:
        """Into an empty `table` of its shape, (nodes, lines, shots)."""
        step = float(np.median([each.step for each in self._grids]))
        positions, even = np.zeros(table.shape, complex), table.shape[2] > 1
        for (node, shots), grid in zip(self._by_node.items(), self._grids, strict=True):
            table[node, grid.row, grid.column] = shots.traces
            # A dead trace lies where its shot would have been.
            ahead = grid.direction * grid.step
            starts = means(shots.points - ahead * grid.column, grid.row)
            positions[node, : len(starts)] = starts[:, None] + ahead * np.arange(table.shape[2])
            even &= bool(np.abs(((shots.points - positions[node, grid.row, grid.column]) / ahead).real).max() < 0.5)
            even &= abs(grid.step / step - 1) < 0.02
            positions[node, grid.row, grid.column] = shots.points
        axis = Axis(table.shape[2], 0.0, round(step, 2), ALONG_THE_LINE, "m") if even else None
        return Spread(table, np.abs(positions), axis, positions)


def report_places(lead: Component, gather: np.ndarray, table: np.ndarray) -> None:
    left_out, unnavigated = ~lead.killed & (gather != DEAD), np.isnan(lead.delivery.positions.source[lead.traces])
    left_out[table[table != DEAD]] = False
    if guessed := int((unnavigated & ~lead.killed & ~left_out).sum()):
        lead.remark(f"{guessed} shots have no coordinates, and are put between their neighbours in the order of sort=")
    if left_out.any():
        lead.remark(
            f"{left_out.sum()} shots have no coordinates, and are left out; sfobnexport leaves them as they are"
        )
    if (table != DEAD).mean() < LEAST_FILL:
        lead.remark(
            f"only {(table != DEAD).mean():.0%} of the nodes' places hold a shot; if that is not so, set line= or key="
        )
