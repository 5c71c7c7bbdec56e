"""What all of a node's shots show together: a steady tone, a clock that wanders, or sizes that do not fall off."""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter

from obnshear.obn import policy
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import NodeModel
from obnshear.obn.shots.arrivals import Arrivals
from obnshear.traces import Array
from obnshear.volume import spread

_LINES, _SHOTS, _SHORTEST = 8, 24, 128
_PARTS, _PADDING, _AROUND_CELLS, _LOWEST_HUM = 8, 8, 17, 5.0
_CEILING_DISTANCES, _FEWEST_SHOTS = (1.35, 2.7), 8  # in those of the nearest shot


def some_traces(gather: ReceiverGather) -> dict[str, Array]:
    """A few of each component, from all over the node, that are live and finite. Each has no mean."""
    shots = np.array(spread(gather.shape[1], _SHOTS * _LINES // min(_LINES, gather.shape[0])))
    found = {}
    for name, volume in gather.raw.items():
        traces = np.concatenate([volume[line, shots, :] for line in spread(gather.shape[0], _LINES)]).astype(float)
        traces = traces[np.isfinite(traces).all(1)]
        found[name] = (traces - traces.mean(1, keepdims=True))[np.ptp(traces, axis=1) > 0]
    return found


def _steadiness(traces: Array, cycles: float) -> float:
    """A tone's power in the quietest eighth of a usual trace, over that in its usual one. `cycles` are for a sample."""
    length = traces.shape[1] // _PARTS
    parts = traces[:, -_PARTS * length :].reshape(len(traces), _PARTS, length)
    power = np.abs(parts @ (np.hanning(length) * np.exp(2j * np.pi * cycles * np.arange(length)))) ** 2
    unmuted = np.where(np.ptp(parts, axis=2) > 0, power, np.inf)
    return float(np.median(unmuted.min(1) / (np.median(power, 1) + 1e-300)))


def find_hum(traces: dict[str, Array], dt: float) -> dict[float, list[str]]:
    """Each frequency that stands far above those beside it, all through the traces; with its components."""
    found: dict[float, list[str]] = {}
    for name, each in traces.items():
        if len(each) < _FEWEST_SHOTS or (half := each.shape[1] // 2) < _SHORTEST // 2:
            continue
        halves = np.stack([each[:, :half], each[:, -half:]]) * np.hanning(half)
        power = np.log(np.abs(fft.rfft(halves, _PADDING * half)) ** 2 / each.var(1)[:, None] + 1e-12)
        early, late = np.median(power, 1)
        above = late - median_filter(late, _PADDING * _AROUND_CELLS, mode="nearest")
        hertz = fft.rfftfreq(_PADDING * half, dt)
        is_peak = above == maximum_filter1d(above, 8 * _PADDING)
        for peak in np.flatnonzero(is_peak & (above > np.log(policy.HUM_OVER_BESIDE))).tolist():
            first = max(peak - _PADDING // 2, 0)
            peak = first + late[first : first + _PADDING + 1].argmax()  # the slope beside it has moved it
            is_loud = late[peak] > early.max() + np.log(policy.FAINTEST_HUM)
            if is_loud and hertz[peak] > _LOWEST_HUM and _steadiness(each, hertz[peak] * dt) > policy.STEADY_HUM:
                same = (known for known in found if abs(known - hertz[peak]) < 1 / (half * dt))
                found.setdefault(next(same, float(hertz[peak])), []).append(name)
    return found


def clock_trend(model: NodeModel) -> str:
    statics, errors = np.reshape(model.statics, (-1, 2)).T
    lines = np.flatnonzero(np.isfinite(statics))
    statics, errors = statics[lines], np.nan_to_num(errors[lines])
    if len(lines) < 3 or (statics - 2 * errors).max() - (statics + 2 * errors).min() < policy.WIDEST_STATICS:
        return ""
    from scipy.stats import siegelslopes  # which takes as long to load as a node to test

    slope, start = siegelslopes(statics, lines)
    which = f"from line {lines[0] + 1} to line {lines[-1] + 1}"
    if np.ptp(statics - start - slope * lines) < policy.FREEDOM_LEAVES * np.ptp(statics):
        drift = f"{1e3 * abs(slope) * np.ptp(lines):.0f} ms {'later' if slope > 0 else 'earlier'}"
        return f"the direct wave comes steadily {drift} {which}, as with a clock that drifts"
    return f"the lines' statics span {1e3 * np.ptp(statics):.0f} ms {which}"


def size_trends(arrivals: Arrivals, traces: dict[str, Array], depth: float) -> Iterator[str]:
    """The direct wave weakens with distance, and the whole trace with it. A t-gain changes only how fast."""
    distance = np.hypot(np.hypot(*arrivals.points.T), depth)
    levels = [np.log(each.std(1)) for each in traces.values() if len(each) >= 2 * _FEWEST_SHOTS]
    if levels and max(np.ptp(np.percentile(each, (10, 90))) for each in levels) < policy.EVEN_LEVELS:
        yield (
            "every trace has the same level at any offset, as after an AGC or trace balancing; the components no "
            "longer match, so the calibration and the leak filter cannot be trusted"
        )
        return
    for name in arrivals.peak.keys() & {"p", "z"}:
        live = arrivals.peak[name] > 0
        rings = np.digitize(distance / distance[live].min(initial=np.inf), _CEILING_DISTANCES)
        near, far = (live & (rings == each) for each in (0, 1))
        if min(near.sum(), far.sum()) >= _FEWEST_SHOTS and np.ptp(np.log(distance[near])) > 0.1:
            slopes = [
                np.polyfit(np.log(distance[each]), np.log(arrivals.peak[name][each]), 1)[0] for each in (near, far)
            ]
            if policy.is_at_a_ceiling(*slopes):
                yield (
                    f"the direct wave on {name.upper()} has one size on the nearest {near.sum()} shots or more, and "
                    "falls off only beyond them, as when a sensor clips; the calibration may be wrong"
                )
