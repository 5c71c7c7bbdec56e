"""Test the shots, say which do not fit and how, and decide what becomes of them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import binary_opening

from obnshear.obn import policy
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Indices
from obnshear.obn.model import NodeModel
from obnshear.obn.shots.arrivals import Arrivals, among_peers, is_clipped
from obnshear.obn.shots.comparison import STEPS, across_lines, along_lines, as_radial, compare, opposite, size_of
from obnshear.obn.shots.mending import Mending
from obnshear.obn.shots.stretches import Stretch, find_stretches
from obnshear.screening.flaws import Mask
from obnshear.traces import Array

_MOST_NAMED, _FEWEST_SILENT, _ALIKE = 4, 4, 0.6
_SET_ASIDE, _MENDED = "set aside", "allowed for"


@dataclass(frozen=True)
class Misfit:
    what: str
    ranges: list[list[int]] = field(default_factory=list)
    """[line, first shot, last shot], counted from 1. Empty if it holds for the whole node."""
    where: str = ""
    action: str = ""
    count: int = 0

    @classmethod
    def of(cls, what: str, shots: Mask, live: Mask, action: str) -> "Misfit":
        """Of (lines, shots). Dead shots do not break a range."""
        ranges, places = [], []
        for line in np.flatnonzero(shots.any(1)).tolist():
            numbers = np.flatnonzero(live[line] | shots[line])
            edges = np.flatnonzero(np.diff(shots[line, numbers], prepend=False, append=False)).reshape(-1, 2)
            ranges += [[line + 1, int(numbers[first]) + 1, int(numbers[last - 1]) + 1] for first, last in edges]
        whole = np.asarray((shots | ~live).all(1))
        for (is_whole, _), group in itertools.groupby(
            enumerate(ranges), lambda each: (whole[each[1][0] - 1], each[1][0] - each[0])
        ):
            these = [each for _, each in group]
            if is_whole:
                places.append(_span("line", these[0][0], these[-1][0]))
            else:
                places += [_span("shot", *each[1:]) + f" of line {each[0]}" * (len(shots) > 1) for each in these]
        more = f", and {len(places) - _MOST_NAMED} more places" * (len(places) > _MOST_NAMED)
        count = f"{shots.sum()} shot{'s' * int(shots.sum() > 1)}"
        return cls(what, ranges, f"{count} ({', '.join(places[:_MOST_NAMED])}{more})", action, int(shots.sum()))

    def __str__(self) -> str:
        return f"on {self.where}, {self.what}; this is {self.action}" if self.where else self.what

    @property
    def record(self) -> dict[str, object]:
        return {"what": self.what} | ({"shots": self.ranges, "action": self.action} if self.where else {})


def _span(noun: str, first: int, last: int) -> str:
    return f"{noun} {first}" if first == last else f"{noun}s {first} to {last}"


def listed(names: str | list[str]) -> str:
    *others, last = (each.upper() for each in "pzxy" if each in "".join(names))
    return f"{', '.join(others)} and {last}" if others else last


def _by_components(found: dict[str, Mask]) -> Iterator[tuple[list[str], Mask]]:
    """The shots that are marked on each set of components."""
    codes = sum(mask.astype(int) << number for number, mask in enumerate(found.values()))
    for code in np.unique(codes)[::-1].tolist():
        if code:
            yield [name for number, name in enumerate(found) if code >> number & 1], codes == code


def _channels(arrivals: Arrivals) -> list[str]:
    """X and Y are tested together, since either is silent for the shots that lie across its axis."""
    return [
        each for each in ("p", "z", "xy") if all(name in arrivals.peak and arrivals.peak[name].any() for name in each)
    ]


def set_aside_lost(arrivals: Arrivals, mending: Mending) -> list[Misfit]:
    """The traces in which no first arrival stands out as on the others: it is too weak, or the rest too loud."""
    shape, offsets = mending.delay.shape, np.hypot(*arrivals.points.T)
    found: dict[str, dict[str, tuple[Mask, Array]]] = {"weak": {}, "loud": {}}
    for channel in _channels(arrivals):
        peak, late, opening = (
            np.linalg.norm([each[name] for name in channel], axis=0)
            for each in (arrivals.peak, arrivals.background, arrivals.opening)
        )
        # Below a floor the late level says nothing, as where a record ends soon after a far shot's arrival.
        late = np.maximum(late, peak / policy.CLEAR_CONTRAST) * (peak > 0)
        falls = channel != "xy"  # steep waves hardly move the horizontals
        size, loudness = among_peers(peak, offsets, 75, falls), among_peers(late, offsets, 30, False)
        is_unclear = among_peers(peak / (late + 1e-300), offsets, 75, falls) < policy.UNCLEAR
        # Noise is there from the start; a trace that starts quietly may only be late. Until the direct wave is timed,
        # nothing at all may stand out of that.
        is_steady = opening * policy.LOUDEST_LEVEL > late
        is_empty = bool(arrivals.windows) | (is_steady & (peak < policy.LOUDEST_LEVEL * late))
        found["weak"][channel] = is_unclear & is_empty & (size < policy.WEAKEST_ARRIVAL), size
        found["loud"][channel] = is_unclear & is_steady & (loudness > policy.LOUDEST_LEVEL), loudness
    # A geophone is silent for a few shots where the ray lies across its axis.
    on_several = np.sum([weak for weak, _ in found["weak"].values()], 0) > 1
    for weak, _ in (each for channel, each in found["weak"].items() if channel != "p"):
        weak &= on_several | binary_opening(weak, np.ones(_FEWEST_SILENT, bool))
    due = "where the model has it" if arrivals.windows else "and the traces hold no signal"
    words = {
        "weak": f"the first arrival on {{}} is missing {due}: it has {{:.2g}} of the others' size",
        "loud": "there is foreign energy on {}, at {:.2g} times the others' late level",
    }
    misfits = []
    for kind, tests in found.items():
        if names := [name for name, (shots, _) in tests.items() if shots.any()]:
            for name in names:
                mending.factor(name)[tests[name][0].reshape(shape)] = 0
            size = np.median(np.concatenate([tests[name][1][tests[name][0]] for name in names]))
            shots = np.logical_or.reduce([tests[name][0] for name in names]).reshape(shape)
            live = (arrivals.peak["z"] > 0).reshape(shape)
            misfits.append(Misfit.of(words[kind].format(listed(names), size), shots, live, _SET_ASIDE))
    return misfits


def _stretches(arrivals: Arrivals, depth: float, mending: Mending) -> dict[str, list[Stretch]]:
    found, points = {}, arrivals.points
    for channel in _channels(arrivals):
        live = np.logical_and.reduce([arrivals.peak[name] > 0 for name in channel]).reshape(mending.delay.shape)
        live &= mending.factors.get(channel, 1) != 0
        live.flat[np.logical_or.reduce([is_clipped(arrivals.windows[name]) for name in channel])] = False
        if live.sum() >= 2 * policy.FEWEST_PICKS:
            windows = as_radial(arrivals) if channel == "xy" else arrivals.windows[channel]
            sets = along_lines(points, live), across_lines(points, live), opposite(points, live)
            stretches = find_stretches(np.flatnonzero(live), *compare(windows, channel, arrivals, depth, sets))
            found[channel] = [
                each
                for each in stretches
                if each.difference is not None or (channel == "xy" and _is_askew(windows, each.shots))
            ]
    return found


def _is_askew(radial: np.ndarray, shots: Indices) -> bool:
    """Whether these shots move the ground in other directions than the rest."""
    axes = np.square(radial).sum(1)
    usual = np.delete(axes / (np.abs(axes) + 1e-30), shots).sum()
    return bool(np.median(np.abs(np.angle(axes[shots] * usual.conj()))) / 2 > STEPS[2])


def _in_words(difference: np.ndarray) -> Iterator[str]:
    delay, nepers, turn = difference
    if abs(delay) >= STEPS[0]:
        yield f"is {1e3 * abs(delay):.0f} ms {'late' if delay > 0 else 'early'}"
    if abs(nepers) >= STEPS[1]:
        yield f"is {np.exp(nepers):.2g} times as strong"
    if abs(turn) >= STEPS[2]:
        yield (
            f"is turned by {abs(np.degrees(turn)):.0f}°"
            if np.pi - abs(turn) > STEPS[2] / 2
            else "has reversed polarity"
        )


def mend_stretches(gather: ReceiverGather, model: NodeModel, arrivals: Arrivals, mending: Mending) -> list[Misfit]:
    """A stretch gets its own gain, sign and heading. It gets its own clock only if that holds for P and Z alike."""
    shape, stretches = mending.delay.shape, _stretches(arrivals, model.water_depth, mending)
    live, said, named = (arrivals.peak["z"] > 0).reshape(shape), dict[tuple[str, str], dict[str, Mask]](), list[Array]()
    delays = {name: np.zeros(live.size) for name in stretches}
    for name, stretch in ((name, each) for name, these in stretches.items() for each in these):
        if stretch.difference is not None and abs(stretch.difference[0]) >= STEPS[0]:
            delays[name][stretch.shots] = stretch.difference[0]
    clocks = np.array([delays[name] for name in "pz" if name in delays] or [np.zeros(live.size)])
    clock = clocks[0] * (np.ptp(clocks, axis=0) < STEPS[0] / 2)
    mending.delay.flat[:] = np.round(clock / gather.dt)
    for name, these in stretches.items():
        if (is_apart := np.abs(delays[name] - clock) > STEPS[0] / 2).any():
            mending.factor(name).flat[is_apart] = 0
        for stretch in these:
            factor, words = 0.0, ["points in another direction on each shot"]
            if stretch.difference is not None:
                _, nepers, turn = stretch.difference * (np.abs(stretch.difference) >= STEPS / 2)
                factor = np.exp(-nepers) * (np.exp(-1j * turn) if name == "xy" else np.sign(np.cos(turn)))
                # Stretches that differ alike are named together.
                named.append(stretch.difference)
                alike = next(each for each in named if size_of(each - stretch.difference) < _ALIKE)
                words = list(_in_words(alike))
            mending.factor(name).flat[stretch.shots] *= factor
            action = _MENDED if mending.factor(name).flat[stretch.shots].any() else _SET_ASIDE
            marks = said.setdefault((" and ".join(words), action), {})
            marks.setdefault(name, np.zeros(live.size, bool))[stretch.shots] = True
    return [
        Misfit.of(f"the first arrival on {listed(names)} {words}", shots.reshape(shape), live, action)
        for (words, action), marks in said.items()
        for names, shots in _by_components(marks)
    ]
