"""One time axis for traces that differ in their start, interval or length, and the way back from it.

A trace that lies on the axis is copied. Any other is interpolated, and gets back only the interpolated change, so an
unchanged trace keeps its bytes and a changed one loses nothing that the axis could not hold.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis
from obnshear.segy.components import Component
from obnshear.segy.delivery import Delivery, decoded
from obnshear.segy.labels import groups, labelled
from obnshear.segy.settings import SegySettings
from obnshear.traces import Array, live_samples

_MOST_STRETCH = 64
"""Of the axis over the longest trace, and of one interval over another."""
_HALF_TAPS, _KAISER = 12, 7.0
_SAME = 1e-3  # of an interval


def header_times(delivery: Delivery, *names: str) -> Array:
    """The sum of these fields in seconds, with the scalar of byte 215."""
    return (np.sum([delivery[name] for name in names], 0) * delivery.time_units).round(12)


def _intervals(component: Component, settings: SegySettings) -> Array:
    """For each of the delivery's files. A depth is counted in thousands, as a time is in seconds."""
    delivery, is_depth = component.delivery, settings.domain == "depth"
    found = np.full(len(delivery.files), settings.dt / 1e3**is_depth if settings.dt else np.nan)
    for file, here, _ in () if settings.dt else delivery.by_file(component.timed):
        number = int(np.searchsorted(delivery.starts, component.timed[here[0]], "right")) - 1
        own, every = (
            set(np.unique(delivery["dt"][each] & 0xFFFF).tolist()) - {0}
            for each in (component.timed[here], slice(*delivery.starts[number : number + 2]))
        )
        if len(own) > 1:
            raise ObnshearError(f"{file.path}: its traces differ in their sample interval; set dt= if that is not so")
        claims = sorted(own) if own and len(every) > 1 else file.layout.intervals  # components may differ
        if len(claims) != 1:
            claimed = " and ".join(f"{claim:g} microseconds" for claim in claims) or "zero"
            raise ObnshearError(f"{file.path}: the headers give the sample interval as {claimed}; set dt= in seconds")
        found[number] = claims[0] / (1e3 if is_depth and claims[0] < 100 else 1e6)  # whole metres, or millimetres
    return found


def _interpolated(traces: Array, source: Axis, target: Axis) -> Array:
    """By a windowed sinc that passes what both axes can hold. Times outside the `source` are zero."""
    places, band = (target.values - source.o) / source.d, min(1.0, source.d / target.d)
    reach, rows = math.ceil(_HALF_TAPS / band), np.flatnonzero((places > -_SAME) & (places < source.n - 1 + _SAME))
    taps = np.floor(places[rows, None]).astype(int) + np.arange(1 - reach, reach + 1)
    apart = taps - places[rows, None]
    weights = np.sinc(band * apart) * np.i0(_KAISER * np.sqrt(1 - (apart / reach) ** 2))
    weights /= weights.sum(1, keepdims=True)
    where = np.repeat(rows, 2 * reach), taps.clip(0, source.n - 1).ravel()
    return (csr_array((weights.ravel(), where), (target.n, source.n)) @ traces.T).T


def earlier(traces: Array, samples: float) -> Array:
    """By that many, which need not be whole. Mutes stay zero."""
    own, moved = Axis(traces.shape[1]), Axis(traces.shape[1], samples)
    live = live_samples(traces)[:, np.rint(moved.values).astype(int).clip(0, own.n - 1)]
    return _interpolated(traces, own, moved) * live


def _overlap(own: Axis, common: Axis) -> tuple[slice, slice] | None:
    """The samples that they share, on each; or None if one lies between the samples of the other."""
    shift = (own.o - common.o) / common.d
    if abs(own.d / common.d - 1) * own.n > _SAME or abs(shift - round(shift)) > _SAME:
        return None
    first = max(0, round(shift))
    last = max(first, min(common.n, round(shift) + own.n))
    return (slice(first - round(shift), last - round(shift)) if last > first else slice(0)), slice(first, last)


class Timing:
    """Of a component's traces, on the given `axis` or else on one that holds them all."""

    def __init__(self, component: Component, settings: SegySettings, axis: Axis | None = None) -> None:
        self._delivery = delivery = component.delivery
        self._starts = header_times(delivery, "delrt") * (settings.start != "none")
        self._starts -= header_times(delivery, "laga", "lagb") if settings.start == "lag" else 0
        self._interval = _intervals(component, settings)
        self._stated = (delivery["dt"] & 0xFFFF) / 1e6 * (not settings.dt)
        traces = component.timed
        starts, lengths = self._starts[traces], delivery.lengths[traces]
        intervals = self._interval[np.searchsorted(delivery.starts, traces, "right") - 1]

        # The axis has the samples of the commonest start, so that most traces are only copied.
        values, counts = np.unique(starts, return_counts=True)
        step, usual = float(intervals.min()), float(values[counts.argmax()])
        first = round(usual - step * math.ceil((usual - values[0]) / step - _SAME), 12)
        count = math.ceil((float((starts + intervals * (lengths - 1)).max()) - first) / step - _SAME) + 1
        self.axis = axis or Axis(count, first, step, "Time", "s")
        if max(intervals.max() / self.axis.d, self.axis.d / step) > _MOST_STRETCH:
            found = f"{min(step, self.axis.d):g} to {max(intervals.max(), self.axis.d):g} s"
            raise ObnshearError(f"{delivery.name}: the sample intervals run from {found}; set dt= if that is not so")
        delays = f"the traces start from {values[0]:g} to {values[-1]:g} s"
        if not axis and count > _MOST_STRETCH * lengths.max():
            raise ObnshearError(f"{delivery.name}: {delays}, too far apart for one axis; start=none ignores that")

        if len(values) > 1:
            component.remark(f"{delays}, and are put on one axis; start=none ignores that")
        if np.ptp(intervals) or np.ptp(lengths):
            component.remark("the traces differ in their length or interval, and are put on one axis")
        if (count, first, step) != (self.axis.n, self.axis.o, self.axis.d):
            own, of_z = (f"{n} samples at {d:g} s from {o:g} s" for n, o, d in ((count, first, step), self._sizes))
            component.remark(f"{component.title} has {own}, and is put on Z's axis of {of_z}")

    @property
    def _sizes(self) -> tuple[int, float, float]:
        return self.axis.n, self.axis.o, self.axis.d

    def intervals(self, traces: np.ndarray) -> Array:
        """Of any of the delivery's traces. Another component may have its own."""
        own, stated = self._interval[np.searchsorted(self._delivery.starts, traces, "right") - 1], self._stated[traces]
        return np.where(stated > 0, stated, np.nan_to_num(own, nan=self.axis.d))

    def _alike(self, traces: np.ndarray) -> Iterator[tuple[np.ndarray | slice, Axis]]:
        """Where those of one file's `traces` are that share an axis, and that axis."""
        starts, lengths = self._starts[traces], self._delivery.lengths[traces]
        step = float(self._interval[np.searchsorted(self._delivery.starts, traces[0], "right") - 1])
        for here in groups(labelled(starts, lengths)) if np.ptp(starts) or np.ptp(lengths) else [np.s_[:]]:
            yield here, Axis(int(lengths[here][0]), float(starts[here][0]), step)

    def onto_axis(self, traces: np.ndarray, samples: Array) -> Array:
        """From the (traces, time) of one file."""
        result = np.zeros((len(samples), self.axis.n), np.float32)
        for here, own in self._alike(traces):
            if not (shared := _overlap(own, self.axis)):
                with np.errstate(over="ignore"):
                    result[here] = _interpolated(samples[here, : own.n], own, self.axis)
            elif isinstance(here, slice) and shared == (slice(0, samples.shape[1]), slice(0, self.axis.n)):
                return samples
            else:
                result[here, shared[1]] = samples[here, shared[0]]
        return result

    def put_back(self, traces: np.ndarray, samples: Array, processed: Array) -> Array:
        """The file's `samples`, with what became of them on the axis."""
        if (imported := self.onto_axis(traces, samples)) is samples:
            return processed
        result = samples.copy()
        for here, own in self._alike(traces):
            if shared := _overlap(own, self.axis):
                result[here, shared[0]] = processed[here, shared[1]]
            else:
                now, before = processed[here], imported[here]
                is_changed = (now != before) & ~(np.isnan(now) & np.isnan(before))
                change = np.subtract(now, before, out=np.zeros(now.shape), where=is_changed, dtype=float)
                with np.errstate(over="ignore", invalid="ignore"):
                    result[here, : own.n] += _interpolated(change, self.axis, own) * live_samples(
                        samples[here, : own.n]
                    )
        return result

    def samples(self, traces: np.ndarray) -> Array:
        """(traces, time) on the axis, with zeros for DEAD."""
        delivery, parts = self._delivery, []
        for file, here, own in delivery.by_file(traces):
            samples = decoded(file, file.read(own, file.layout.header), delivery.weights[traces[here]])
            parts.append((here, self.onto_axis(traces[here], samples)))
        if parts and len(parts[0][0]) == len(traces):
            return parts[0][1]
        result = np.zeros((len(traces), self.axis.n), np.float32)
        for here, part in parts:
            result[here] = part
        return result
