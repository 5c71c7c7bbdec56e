"""Each shot's first arrival, and how far that stands above the rest of its trace."""

from dataclasses import dataclass

import numpy as np

from obnshear.obn.estimate import firstbreaks
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import NodeModel
from obnshear.progress import track
from obnshear.screening.flaws import Mask
from obnshear.threads import ahead
from obnshear.traces import Array

_HALF_WINDOW, _WINDOW_DT = 0.128, 0.004
_LATE_BLOCKS, _BLOCK_SECONDS = 7, 0.064
_FEWEST_PEERS, _PEER_SHARE, _PEER_GROUPS = 24, 0.125, 65


@dataclass(frozen=True)
class Arrivals:
    """Arrays have a first axis of shots, counted through the node. Dictionaries are by component."""

    points: Array
    """(shots, 2), from the node."""
    peak: dict[str, Array]
    """From crest to trough, so that a bias does not count. Zero for a dead trace, or if the record ends before it."""
    background: dict[str, Array]
    """The same, late in the trace."""
    opening: dict[str, Array]
    """The same, at its start."""
    windows: dict[str, Array]
    """(shots, time) around the predicted arrival, `dt` apart. Empty if the direct wave has not been timed."""
    early: Array
    """By how many seconds each window's middle comes before that arrival."""
    dt: float


def is_clipped(windows: Array) -> Mask:
    """A flat top hides an arrival's size."""
    return np.logical_or(*((windows == extreme(1, keepdims=True)).sum(1) > 1 for extreme in (windows.max, windows.min)))


def _backgrounds(traces: Array, dt: float) -> tuple[Array, Array]:
    samples = traces.shape[1]
    length = max(2, min(round(_BLOCK_SECONDS / dt), samples // (2 * _LATE_BLOCKS)))
    starts = np.linspace(samples // 2, samples - length, _LATE_BLOCKS).astype(int)
    first, *late = (np.ptp(traces[:, start : start + length], axis=1) for start in (0, *starts))
    return np.sort(late, 0)[1], first  # the second quietest block, since a slow wave may pass through several


def read_arrivals(gather: ReceiverGather, model: NodeModel | None) -> Arrivals:
    """One pass over the raw samples. Without a `model`, a trace's strongest event stands for its first arrival."""
    assert gather.headers
    (lines, shots, samples), dt = gather.shape, gather.dt
    points = np.nan_to_num(np.stack([gather.headers.sx.ravel(), gather.headers.sy.ravel()], 1), posinf=0, neginf=0)
    step = max(1, round(_WINDOW_DT / dt))
    lags = step * np.arange(-(half := max(4, round(_HALF_WINDOW / (step * dt)))), half)
    due: Array = np.zeros(len(points))
    if model:
        due = firstbreaks.direct_times({key: getattr(model, key) for key in firstbreaks.PRIORS}, points) - gather.start
        points = points - [model.shift_x, model.shift_y]
    middles = np.round(due / dt).clip(-samples, 2 * samples).astype(int)

    def of_line(line: int) -> dict[str, list[Array]]:
        places = middles[line * shots : (line + 1) * shots, None] + lags
        found = {}
        for name, volume in gather.raw.items():
            traces = volume[line]
            with np.errstate(invalid="ignore", over="ignore"):  # the screening names a NaN or an infinity
                if model:
                    window = np.take_along_axis(traces, places.clip(0, samples - 1), 1)
                    window = (window - window.mean(1, keepdims=True)) * (places[:, -1:] < samples)
                else:
                    window = traces[:, :0]
                parts = np.ptp(window if model else traces, axis=1), *_backgrounds(traces, dt), window
            found[name] = [np.nan_to_num(each, posinf=0, neginf=0) for each in parts]
        return found

    read = list(ahead(of_line, track(range(lines), lines, "testing lines")))
    *sizes, windows = (
        {name: np.concatenate([each[name][part] for each in read]) for name in gather.raw} for part in range(4)
    )
    peak, background, opening = ({name: values.astype(float) for name, values in each.items()} for each in sizes)
    return Arrivals(points, peak, background, opening, windows if model else {}, due - dt * middles, step * dt)


def among_peers(values: Array, offsets: Array, percentile: float, falls: bool) -> Array:
    """Each shot's value over that percentile of the live shots at like offsets. One if it is dead, or they are few.

    What `falls` with offset should be no less than it is farther out.
    """
    live, ratios = np.flatnonzero(values), np.ones(len(values))
    order, count = live[offsets[live].argsort(kind="stable")], max(_FEWEST_PEERS, round(_PEER_SHARE * len(live)))
    if len(live) >= _FEWEST_PEERS:
        middles = np.linspace(0, len(live) - 1, _PEER_GROUPS).astype(int)
        starts = (middles - count // 2).clip(0, len(live) - count)
        usual = np.log(np.percentile(values[order[starts[:, None] + np.arange(count)]], percentile, 1))
        usual = np.maximum.accumulate(usual[::-1])[::-1] if falls else usual
        ratios[order] = values[order] / np.exp(np.interp(np.arange(len(live)), middles, usual))
    return ratios
