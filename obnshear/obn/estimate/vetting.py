"""Whether a node is wired as its files say, and whether what a user gave of it suits the data."""

from collections.abc import Iterator

import numpy as np

from obnshear.obn import policy
from obnshear.obn.estimate.measure import NEAR_SECONDS, by_direct_wave, first_arrivals, is_timed, measure_calibration
from obnshear.obn.estimate.nearest import nearest_part
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import ECHO, NodeModel
from obnshear.obn.operators.rotation import as_it_lies
from obnshear.screening.swaps import NEAREST_TRACES, swapped_pair

_VETTED_TRACES, _VETTED_SECONDS = 384, 2.0


def miswiring(gather: ReceiverGather, given: NodeModel) -> str:
    """A node on its side looks the same, so a tilt that is given overrules this."""
    if not gather.headers or given.is_given("tilt") or not ("p" in gather.raw and {"x", "y"} & gather.raw.keys()):
        return ""
    near = nearest_part(gather, 2 * NEAREST_TRACES, NEAR_SECONDS)
    traces = np.sort(near.nearest_traces(NEAREST_TRACES, "z"))
    if not (len(traces) and policy.surrounds(near.spread.geometry.points(traces))):
        return ""
    return swapped_pair({name: near.gathered(traces, each) for name, each in near.raw.items()}, gather.dt)


def _apart(given: NodeModel, found: NodeModel) -> Iterator[str]:
    for key, least in policy.PLAINLY_APART.items():
        if given.is_given(key) and found.knows(key):
            said, seen = getattr(given, key), getattr(found, key)
            apart = abs((said - seen + 180) % 360 - 180 if key == "heading" else said - seen)
            if policy.is_plainly_apart(apart, least, found.error(key)):
                yield f"{key} is {seen:.3g}, not {said:.3g}"
    if given.is_given("tilt", "tilt_azimuth") and found.knows("tilt_azimuth"):
        turn = np.radians(given.tilt_azimuth - found.tilt_azimuth)
        apart = 2 * min(given.tilt, found.tilt) * abs(np.sin(turn / 2))
        if policy.is_plainly_apart(apart, policy.PLAINLY_APART["tilt"], found.error("tilt")):
            yield f"tilt_azimuth is {found.tilt_azimuth:.0f}, not {given.tilt_azimuth:.0f}"


def _other_gain(near: ReceiverGather, model: NodeModel, found: NodeModel) -> Iterator[str]:
    """By the direct wave, whose Z over P the seabed bounds; or else by cross-ghosting."""
    if is_timed(found) and found.water_depth > policy.SHALLOWEST:
        contrast = first_arrivals(as_it_lies(near, found), found).calibrated(model).ratio
        if policy.seabed_doubt(contrast):
            yield f"calibration={model.calibration:.4g} makes Z {contrast:.2g} times P in the direct wave"
        return
    found = measure_calibration(near, found)
    if found.calibrated_on == ECHO and not found.calibration_doubt:
        yield from _apart(NodeModel().given(water_depth=model.water_depth), found)
        ratio = np.sign(found.calibration * model.calibration) * model.mid_band_gain / found.mid_band_gain
        if not 1 / policy.PLAINLY_OTHER_GAIN < ratio < policy.PLAINLY_OTHER_GAIN:
            yield f"calibration is {ratio * model.calibration:.4g}, not {model.calibration:.4g}"


def disagreements(gather: ReceiverGather, given: NodeModel, model: NodeModel) -> tuple[NodeModel, list[str]]:
    """The model by which to time the shots, and what a quick measure of the nearest finds against the `given` one."""
    has_gain = given.is_given("calibration") and not given.in_si_units
    if not (has_gain or any(map(given.is_given, policy.PLAINLY_APART))):
        return model, []
    seconds = model.time_zero - gather.start + 4 * model.ghost_delay + _VETTED_SECONDS
    near, found = (
        nearest_part(gather, _VETTED_TRACES, max(seconds, _VETTED_SECONDS)),
        NodeModel(levelled=given.levelled),
    )
    if gather.headers:
        found = by_direct_wave(near, lambda: near, found)
    doubts = list(_apart(given, found))
    if has_gain and near.alive("p") and near.usable("z", "p").sum() >= policy.FEWEST_PICKS:
        doubts += _other_gain(near, model, found)
    return found if doubts and is_timed(found) else model, list(dict.fromkeys(doubts))
