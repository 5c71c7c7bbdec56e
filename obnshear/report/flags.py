"""Which nodes to look at, and why. A measure is flagged if it is bad in itself, or far from the other nodes'."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from obnshear.report.survey import Node
from obnshear.traces import Array

_FAILED, _BROKEN, _HARMED, _ODD, _WARNED = 100.0, 50.0, 20.0, 10.0, 3.0
_DEVIATIONS, _FEWEST_NODES, _NEIGHBOURS = 5.0, 5, 8
_STRONG_TILT, _FAR_SHIFT, _LEAST_KEPT, _FLAWED_SHARE = 20.0, 50.0, 80.0, 0.1


@dataclass(frozen=True)
class Flag:
    weight: float
    reason: str


def values_of(nodes: Sequence[Node], key: str) -> Array:
    return np.array([node.numbers.get(key, np.nan) for node in nodes])


def _usual(values: Array, places: Array | None) -> Array:
    """The median of the survey, or with `places` that of each node's neighbours."""
    known = np.isfinite(values)
    if places is None or not np.isfinite(places).all() or known.sum() <= _NEIGHBOURS:
        return np.full(len(values), np.median(values[known]))
    return np.median(values[known][KDTree(places[known]).query(places, _NEIGHBOURS + 1)[1]], 1)


def _outliers(values: Array, least: float, places: Array | None = None) -> Iterator[tuple[int, float]]:
    """Nodes that lie `least` and many deviations from the usual value, with that value."""
    if np.isfinite(values).sum() >= _FEWEST_NODES:
        usual = _usual(values, places)
        apart = np.abs(values - usual)
        for number in np.flatnonzero(apart > max(least, _DEVIATIONS * 1.48 * np.nanmedian(apart))).tolist():
            yield number, float(usual[number])


def _high(values: Array, least: float, most: float) -> list[int]:
    """Nodes far above the others, or above `most`."""
    apart = {number for number, usual in _outliers(values, least) if values[number] > usual}
    return sorted(apart | set(np.flatnonzero(values > most).tolist()))


def _own(node: Node) -> Iterator[Flag]:
    numbers, texts = node.numbers, node.texts
    yield from (Flag(_FAILED, f"failed in {error}") for error in node.errors)
    if "dead" in texts:
        yield Flag(_BROKEN, f"dead {texts['dead'].replace('P', 'hydrophone')}")
    if "swapped" in texts:
        yield Flag(_BROKEN, texts["swapped"])
    for what, count in node.misfits.items():
        said = next((each.partition(": ")[2] for each in node.warnings if what in each), what)
        yield Flag(_WARNED if 0 < count < _FLAWED_SHARE * numbers.get("traces", 0) else _HARMED, said)
    if (kept := numbers.get("signal_kept", np.nan)) + 2 * numbers.get("signal_kept_error", 0) < _LEAST_KEPT:
        yield Flag(_HARMED, f"only about {kept:.0f}% of the signal's amplitude is kept")
    if numbers.get("flawed", 0) > _FLAWED_SHARE * numbers.get("traces", np.inf):
        yield Flag(_ODD, f"{numbers['flawed']:.0f} edited traces")


def _compared(nodes: Sequence[Node]) -> Iterator[tuple[int, Flag]]:
    tilt, leakage, shift, clock, removed, surface, depth, gain = (
        values_of(nodes, key)
        for key in ("tilt", "leakage", "shift", "clock", "removed", "surface", "water_depth", "calibration")
    )
    for number in _high(tilt, 10.0, _STRONG_TILT):
        yield number, Flag(_HARMED, f"strong tilt of {tilt[number]:.0f}°")
    for number in _high(leakage, 10.0, _STRONG_TILT):
        yield number, Flag(_ODD, f"strong leakage, like a tilt of {leakage[number]:.0f}°")
    for number in _high(shift, 15.0, _FAR_SHIFT):
        yield number, Flag(_HARMED, f"it lies {shift[number]:.0f} m from its headers' position")
    for number, usual in _outliers(clock, 4.0):
        yield number, Flag(_HARMED, f"its clock is {clock[number] - usual:+.0f} ms from the usual")
    for number, usual in _outliers(removed, 15.0):
        yield number, Flag(_ODD, f"{removed[number]:.0f}% of the energy removed, against a usual {usual:.0f}%")
    for number, usual in _outliers(surface, 4.0):
        if surface[number] > usual:
            yield number, Flag(_ODD, f"a residual of {surface[number]:.0f} dB is left, against a usual {usual:.0f} dB")
    places = np.column_stack([values_of(nodes, key) for key in "xy"])
    for number, usual in _outliers(np.log(depth.clip(min=1)), 0.15, places):
        yield number, Flag(_ODD, f"water {depth[number]:.0f} m deep, against {np.exp(usual):.0f} m around it")
    for number, usual in _outliers(np.log(np.abs(gain).clip(min=1e-300)), 0.3):
        yield number, Flag(_ODD, f"P over Z is {abs(gain[number]) / np.exp(usual):.2g} times the usual")
    for number in np.flatnonzero(gain * np.nansum(np.sign(gain)) < 0).tolist():
        yield number, Flag(_BROKEN, "its polarity is the reverse of most nodes'")


def _kind(warning: str) -> str:
    return re.sub(r"-?\d+(\.\d+)?", "…", warning)


def find_flags(nodes: Sequence[Node]) -> tuple[list[list[Flag]], dict[str, int]]:
    """Each node's, the gravest first; and the counts of warnings that most nodes share, which are the survey's."""
    flags = [list(_own(node)) for node in nodes]
    for number, flag in _compared(nodes):
        flags[number].append(flag)
    kinds = Counter(kind for node in nodes for kind in set(map(_kind, node.warnings)))
    shared = {kind: count for kind, count in kinds.items() if count > max(len(nodes) / 2, 2)}
    for node, own in zip(nodes, flags, strict=True):
        # Beside a graver reason, a warning is mostly its consequence.
        own += [] if own else [Flag(_WARNED, each) for each in node.warnings if _kind(each) not in shared]
        own.sort(key=lambda flag: -flag.weight)
    return flags, shared


def typical(nodes: Sequence[Node], flags: Sequence[Sequence[Flag]]) -> int | None:
    """Of the nodes without a flag that have pictures, the one in the middle by the energy removed."""
    sound = [number for number, node in enumerate(nodes) if node.source and not flags[number]]
    return sorted(sound, key=lambda each: nodes[each].numbers.get("removed", 0))[len(sound) // 2] if sound else None
