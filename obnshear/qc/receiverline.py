"""Displays across receivers. Vz noise is random from one to the next, and signal that was lost stacks up."""

import numpy as np
from scipy.spatial import KDTree

from obnshear.obn.geometry import Geometry, Indices, map_points
from obnshear.screening.flaws import Mask
from obnshear.traces import Array
from obnshear.volume import Volume, spread

SAME_SHOT = 5.0
"""Metres."""
_MOST_RECEIVERS, _CANDIDATES, _BEARINGS = 120, 2000, 4
_STACK_METRES, _STACK_TRACES = 300.0, (8, 48)
_SPEEDS, _SPEED_TIMES = (1500.0, 2500.0), (0.0, 3.3)  # on such near offsets, the true ones differ by a few ms
_WIDEST_SINE = 0.6


def receiver_line(places: np.ndarray, number: int) -> tuple[Indices, Array]:
    """Those of the receivers at these east + i north that lie in a row with this one, and their distances along it."""
    steps = places - places[number]
    near = np.abs(steps).argsort(kind="stable")[: min(_CANDIDATES, np.isfinite(steps).sum())]
    distinct = np.unique(steps[near].round())
    if len(distinct) < 2:
        return np.array([number]), np.zeros(1)
    points = map_points(distinct)
    apart = distinct[KDTree(points).query(points, [2])[1][:, 0]] - distinct
    interval = np.median(np.abs(apart))

    def in_row(direction: complex) -> Indices:
        return near[np.abs((steps[near] / direction).imag) < 0.3 * interval][:_MOST_RECEIVERS]

    # Receivers are closest along their lines. On a square grid, the longer row is taken.
    own = distinct[np.abs(distinct).argsort()[1 : 1 + _BEARINGS]]
    own = own[np.abs(own) < max(1.25 * interval, 1.01 * abs(own[0]))]
    direction = max(own / np.abs(own), key=lambda each: len(in_row(each)))
    for _ in range(3):
        if np.ptp((steps[row := in_row(direction)] / direction).real):
            direction = np.exp(0.5j * np.angle(np.sum((steps[row] - steps[row].mean()) ** 2)))
    along = (steps[row] / direction).real
    return row[along.argsort(kind="stable")], np.sort(along) - along.min()


def at_offset(geometry: Geometry, live: Mask, wanted: complex) -> int | None:
    """The trace whose shot has that offset from the node, and of those the nearest to that east + i north."""
    shots = np.where(live, geometry.sx + 1j * geometry.sy, np.inf).ravel()
    misses = np.abs(np.abs(shots) - abs(wanted))
    best = int(np.nan_to_num(misses + 0.1 * np.abs(shots - wanted), nan=np.inf).argmin())
    spacing = geometry.layout(live).spacing[0] if live.any() else 0
    return best if misses[best] <= 0.6 * spacing else None


def near_stack(volumes: list[Volume], offsets: Array, live: Mask, times: Array) -> Array:
    """(volumes, time): the mean of the near traces, each read at t = √(t₀² + offset² / speed²), with a stretch mute."""
    distance = np.where(live, np.nan_to_num(np.abs(offsets), nan=np.inf), np.inf)
    count = min(max(int((distance < _STACK_METRES).sum()), _STACK_TRACES[0]), int(np.isfinite(distance).sum()))
    total, fold = np.zeros((len(volumes), len(times))), np.zeros(len(times))
    for trace in distance.argsort(None, kind="stable")[spread(count, _STACK_TRACES[1]) if count else []].tolist():
        lateral = distance.flat[trace] / np.interp(times, _SPEED_TIMES, _SPEEDS)
        arrival = np.hypot(times, lateral)
        kept = (lateral <= _WIDEST_SINE * arrival) & (arrival <= times[-1]) & (times >= 0)
        samples = (volume[(*divmod(trace, live.shape[1]), slice(None))] for volume in volumes)
        total, fold = total + kept * np.array([np.interp(arrival, times, each) for each in samples]), fold + kept
    return total / fold.clip(min=1)
