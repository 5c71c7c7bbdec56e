"""From a gather as it was recorded to one that fits a single model, with a warning for all that did not."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from obnshear.account import Account
from obnshear.errors import warn
from obnshear.obn.estimate.measure import (
    by_direct_wave,
    by_reflections,
    is_timed,
    measure_node,
    nearest_shots,
    roughly_timed,
)
from obnshear.obn.estimate.vetting import disagreements, miswiring
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import NodeModel
from obnshear.obn.shots.arrivals import read_arrivals
from obnshear.obn.shots.mending import Mending
from obnshear.obn.shots.misfits import Misfit, listed, mend_stretches, set_aside_lost
from obnshear.obn.shots.trends import clock_trend, find_hum, size_trends, some_traces

_MOST_WARNINGS = 5


@dataclass(frozen=True)
class Node:
    """A `gather` whose shots all fit the `model`. The `mending` takes a result back to the shots as recorded."""

    gather: ReceiverGather
    model: NodeModel
    mending: Mending

    @classmethod
    def as_recorded(cls, gather: ReceiverGather, model: NodeModel) -> "Node":
        return cls(gather, model, Mending.none(gather))


def _say(misfits: Iterable[Misfit], account: Account) -> None:
    misfits = sorted(misfits, key=lambda each: -each.count)
    for each in misfits[:_MOST_WARNINGS]:
        warn(str(each))
    if further := misfits[_MOST_WARNINGS:]:
        warn(f"{len(further)} smaller stretches, of {sum(each.count for each in further)} shots, do not fit either")
    if misfits:
        earlier = account.measures.get("misfits", [])
        assert isinstance(earlier, list)
        account.measures["misfits"] = earlier + [each.record for each in misfits]


def without_strays(gather: ReceiverGather, account: Account) -> ReceiverGather:
    """Without what would keep any model from fitting: hum, and shots that recorded no arrival."""
    mending, hum = Mending.none(gather), find_hum(some_traces(gather), gather.dt)
    mending.hum = list(hum)
    tones = (f"{listed(names)} hum{'s' * (len(names) < 2)} at {hertz:.1f} Hz" for hertz, names in hum.items())
    _say((Misfit(f"{each} all through the records; that is not learnt from, and stays") for each in tones), account)
    gather, mending = mending.applied(gather), Mending.none(gather)
    if gather.headers:
        _say(set_aside_lost(read_arrivals(gather, None), mending), account)
    return mending.applied(gather)


def _tested(gather: ReceiverGather, timing: NodeModel) -> tuple[list[Misfit], Mending, list[str]]:
    """The shots that do not fit, what mends them, and what all of them show."""
    arrivals, mending = read_arrivals(gather, timing), Mending.none(gather)
    if not is_timed(timing):
        return mend_stretches(gather, timing, arrivals, mending), mending, []
    misfits = set_aside_lost(arrivals, mending) + mend_stretches(gather, timing, arrivals, mending)
    return misfits, mending, list(size_trends(arrivals, some_traces(gather), timing.water_depth))


def inspected(gather: ReceiverGather, given: NodeModel, account: Account) -> Node:
    """Measure what the `given` model lacks, test every shot against it, and measure again without the misfits."""
    if given.swapped:
        return Node.as_recorded(gather, given)
    near, misfits, mending, trends = nearest_shots(gather), list[Misfit](), Mending.none(gather), list[str]()
    model = by_direct_wave(gather, near, given)
    timing, doubts = disagreements(gather, given, model)
    if gather.headers and is_timed(timing):
        misfits, mending, trends = _tested(gather, timing)
    model = measure_node(mending.applied(gather), given) if misfits else by_reflections(near, given, model)

    # A stretch near the node may be why no model fits. It shows beside its neighbours even if they are roughly timed.
    if model.position_doubt and near().alive("z"):
        found = _tested(gather, roughly_timed(near()))
        if found[0] and is_timed(again := measure_node(found[1].applied(gather), given)):
            (misfits, mending, trends), model = found, again
    if swapped := miswiring(mending.applied(gather), given):
        return Node.as_recorded(gather, replace(given, swapped=swapped))

    _say([*misfits, *map(Misfit, filter(None, [clock_trend(model), *trends]))], account)
    gather = mending.applied(gather)
    if doubts := disagreements(gather, given, model)[1] if misfits else doubts:
        warn(f"what was given is used, but the data disagree: {'; '.join(doubts)}")
    return Node(gather, model if given.statics else _with_delays(model, gather.dt * mending.delay), mending)


def _with_delays(model: NodeModel, delays: np.ndarray) -> NodeModel:
    """The statics are those of the lines as they were recorded."""
    pairs = zip(model.statics, np.median(delays, 1).tolist(), strict=False)
    return replace(model, statics=tuple((static + delay, error) for (static, error), delay in pairs))
