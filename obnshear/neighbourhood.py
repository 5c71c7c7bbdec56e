"""Which receivers lie beside one another, and a stream of them that holds only those that are still needed."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from obnshear.obn.geometry import Geometry

Own = TypeVar("Own")
Offered = TypeVar("Offered")

_SAME_SHOTS, _USUAL_INTERVAL = 1.0, 25.0  # metres


def places_from_shots(geometries: Iterable[Geometry]) -> np.ndarray:
    """Each receiver's east + i north from the first, by how the shots that it shares with the one before have moved.

    Receivers that do not share their shots are taken to follow one another along a line.
    """
    steps, before = list[complex](), None
    for shots in (each.sx + 1j * each.sy for each in geometries):
        moved = (moved := (shots if before is None else before) - shots)[np.isfinite(moved)]
        step = complex(np.median(moved.real), np.median(moved.imag)) if len(moved) else 0j
        is_shared = abs(step) > _SAME_SHOTS and np.median(np.abs(moved - step)) < _SAME_SHOTS
        steps.append(step if is_shared else steps[-1] if steps else _USUAL_INTERVAL)
        before = shots
    return np.cumsum(steps) - steps[0]


def nearest_others(places: np.ndarray, count: int, skip: int = 0, farthest: float = np.inf) -> list[list[int]]:
    """For each of these `places`, up to `count` after the `skip` nearest. Of two as far away, the earlier is nearer."""

    def around(number: int) -> list[int]:
        apart = np.abs(places - places[number]).round(2)
        apart[number] = np.nan
        within = np.flatnonzero(apart <= farthest)
        return within[apart[within].argsort(kind="stable")][skip : skip + count].tolist()

    return [around(number) for number in range(len(places))]


def neighbourhoods(
    receivers: Iterator[tuple[Own, Offered | None]], nearest: Sequence[Sequence[int]]
) -> Iterator[tuple[Own, list[Offered]]]:
    """Each in turn, with what its `nearest` offer. Each is read once, and is let go after its last use."""
    last_use = {other: number for number, others in enumerate(nearest) for other in others}
    waiting, offers, read = dict[int, Own](), dict[int, Offered | None](), 0
    for number, others in enumerate(nearest):
        while read <= max([number, *others]):
            waiting[read], offers[read] = next(receivers)
            read += 1
        yield waiting.pop(number), [offer for other in others if (offer := offers[other]) is not None]
        offers = {other: offer for other, offer in offers.items() if last_use.get(other, 0) > number}
