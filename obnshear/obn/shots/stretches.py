"""From the differences between pairs of shots to the stretches that differ from most of the node.

Each line is cut into runs at its steps. Runs are compared across those steps, across the lines and across the node.
Those that are alike are one stretch, and the best told steps carry one stretch's state to the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from obnshear.obn.geometry import Indices
from obnshear.obn.shots.comparison import Compared, size_of, wrapped
from obnshear.screening.flaws import Mask
from obnshear.traces import Array

_QUIET, _FEWEST_PAIRS, _CANDIDATES = 0.5, 4, 8


@dataclass(frozen=True)
class Stretch:
    shots: Indices
    difference: Array | None
    """From most of the node, as (seconds, nepers, radians). None if no one difference holds for all its shots."""


def _steps(along: Compared) -> tuple[Array, Mask]:
    """The steps, zero elsewhere; and where a line is cut, which is also where a break cannot be measured.

    A step has quiet on both sides, and so has one odd shot's step up and down. Waves change gradually, even where a
    component passes through zero and so changes its sign.
    """
    joined = (along.pairs[1, 1:] == along.pairs[0, :-1])[:, None]
    gap = np.full((1, 3), np.nan)

    def before(values: Array) -> Array:
        return np.vstack([gap, np.where(joined, values[:-1], np.nan)])[: len(values)]

    def after(values: Array) -> Array:
        return np.vstack([np.where(joined, values[1:], np.nan), gap])[: len(values)]

    told = along.differences
    around = [before(before(told)), before(told), told, after(told), after(after(told))]
    abrupt = told - np.median(np.nan_to_num(around), 0)
    size, sides = size_of(abrupt), [size_of(each(abrupt)) < _QUIET for each in (before, after)]
    is_back = (size_of(abrupt + after(abrupt)) < _QUIET) & (size_of(after(after(abrupt))) < _QUIET)
    is_odd = (size > 1) & sides[0] & is_back
    steps = np.where(((size > _QUIET) & sides[0] & sides[1])[:, None], abrupt, 0.0)
    steps[is_odd], steps[np.roll(is_odd, 1)] = abrupt[is_odd], -abrupt[is_odd]
    return steps, steps.any(1) | (size > 1) | (along.is_unlike & sides[0] & sides[1])


def _usual(differences: Array) -> Array:
    """Their median, with angles taken about their mean direction."""
    centre = np.array([0, 0, np.angle(np.exp(1j * differences[:, 2]).sum())])
    return wrapped(centre + np.median(wrapped(differences - centre), 0))


def _between_runs(compared: Compared, run_of: Indices) -> Iterator[tuple[tuple[int, int], Array | None, int]]:
    """Two runs, their difference unless their pairs disagree on it, and the count of those."""
    told = np.isfinite(compared.differences[:, 0])
    ends, differences = run_of[compared.pairs[:, told]], compared.differences[told]
    order = np.lexsort(ends)
    for group in np.split(order, np.flatnonzero(np.diff(ends[:, order]).any(0)) + 1):
        if len(group) >= _FEWEST_PAIRS:
            usual, (first, second) = _usual(differences[group]), ends[:, group[0]].tolist()
            yield (first, second), usual if np.median(size_of(differences[group] - usual)) < 1 else None, len(group)


def _graph(weights: dict[tuple[int, int], float], size: int) -> coo_array:
    ends = np.array(list(weights), np.int32).reshape(-1, 2).T
    return coo_array((np.array(list(weights.values()), float), tuple(ends)), (size, size))


def find_stretches(shots: Indices, along: Compared, across: Compared, opposite: Compared) -> list[Stretch]:
    """`shots` are the live ones."""
    # 1. Runs, and the links between them: each has a difference, and the count of pairs that tell it.
    (steps, is_cut), run_of = _steps(along), np.zeros(shots[-1] + 1, np.intp)
    run_of[shots] = np.cumsum(~np.isin(shots, along.pairs[0, ~is_cut])) - 1
    ends = run_of[along.pairs[:, steps.any(1)]].T.tolist()
    links: list[tuple[tuple[int, int], Array | None, int]] = [
        ((first, second), step, 1) for (first, second), step in zip(ends, steps[steps.any(1)], strict=True)
    ]
    links += _between_runs(across, run_of)

    # 2. Stretches.
    alike = {runs: 1.0 for runs, difference, _ in links if difference is not None and size_of(difference) < 1}
    for runs, difference, _ in _between_runs(opposite, run_of):
        alike |= {runs: 1.0} if difference is not None and size_of(difference) < _QUIET else {}
    count, stretch_of = connected_components(_graph(alike, run_of[shots[-1]] + 1))
    stretches = stretch_of[run_of[shots]]
    sizes, told = np.bincount(stretches), dict[tuple[int, int], list[Array]]()
    for runs, difference, pairs in links:
        first, second = stretch_of[list(runs)].tolist()
        if difference is not None and first != second:
            told.setdefault((first, second), []).extend([difference] * pairs)
            told.setdefault((second, first), []).extend([-difference] * pairs)

    # 3. Each one's state, from the largest.
    tree = minimum_spanning_tree(_graph({key: 1 / len(each) for key, each in told.items()}, count))
    reached, parents = breadth_first_order(tree, int(sizes.argmax()), directed=False)
    states = np.zeros((count, 3))
    for each in reached[1:].tolist():
        states[each] = states[parents[each]] + _usual(np.array(told[each, int(parents[each])]))

    # 4. What most shots share is sound, even if a stretch that is not has cut it in two.
    largest = reached[sizes[reached].argsort()[-_CANDIDATES:]]
    sound = max(states[largest[::-1]], key=lambda state: sizes[reached] @ (size_of(states[reached] - state) < 1))
    found = [each for each in reached.tolist() if size_of(states[each] - sound) >= 1]
    unlike = {int(stretch_of[run]) for runs, difference, _ in links if difference is None for run in runs}
    return [Stretch(shots[stretches == each], wrapped(states[each] - sound)) for each in found] + [
        Stretch(shots[stretches == each], None) for each in sorted(unlike - set(reached.tolist()))
    ]
