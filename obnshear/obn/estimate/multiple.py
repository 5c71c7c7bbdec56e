"""The first water-layer multiple of the direct wave, which gives the depth to a fraction of a sample, and the slope.

It is the direct wave again, reversed, from the node's image in the sea surface, the seabed and the surface again.
Over a seabed that dips by α, that image lies 2 h sin 2α up the dip of the node, and h + 2 h cos 2α deep.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft

from obnshear.obn.estimate.firstbreaks import offsets, peak_places
from obnshear.obn.estimate.fitting import Values
from obnshear.traces import Array

PRIORS = {"slope_x": (0.0, 3.0), "slope_y": (0.0, 3.0)}
_FEWEST_TRACES, _MOST_TRACES, _OVERSAMPLING = 12, 96, 8
_PULSE_SECONDS, _PICK_SECONDS = 0.04, 0.005
_DEPTH_RANGE, _TRIAL_DEPTHS, _TRIAL_SLOPES = 0.08, 121, np.linspace(-6, 6, 11)


def image_offset(depth: float, slope_x: float, slope_y: float) -> Array:
    """From the node to the multiple's apex, along sx and sy."""
    return -2 * depth * np.sin(2 * np.radians([slope_x, slope_y]))


def multiple_lags(values: Mapping[str, float], shots: Array, depth: Array | float | None = None) -> Array:
    """Seconds after the direct wave. Trial depths broadcast against the traces."""
    depth = values["water_depth"] if depth is None else depth
    aside = image_offset(1.0, values["slope_x"], values["slope_y"])
    along, across = (
        shots[:, axis] - values[key] - depth * aside[axis] for axis, key in enumerate(("shift_x", "shift_y"))
    )
    below = depth * (1 + max(4 - float(aside @ aside), 0) ** 0.5)
    return (np.sqrt(along**2 + across**2 + below**2) - np.hypot(offsets(values, shots), depth)) / values["water_speed"]


@dataclass(frozen=True)
class Echoes:
    """Steep traces, each correlated with its own direct pulse and reversed, in units of that pulse's energy."""

    curves: Array
    shots: Array
    interval: float
    longest: float
    """The last lag that is recorded, in seconds."""

    @classmethod
    def of(cls, traces: Array, shots: Array, picks: Array, dt: float, values: Values) -> "Echoes":
        """`picks` are in seconds from the first sample, and all finite."""
        offset = offsets(values, shots)
        steep = offset.argsort()[: np.clip((offset < values["water_depth"]).sum(), _FEWEST_TRACES, _MOST_TRACES)]
        half = min(_PULSE_SECONDS, 2 * values["water_depth"] / values["water_speed"] / 3)
        traces = np.gradient(traces[steep] / np.abs(traces[steep]).max(1, keepdims=True), axis=1)
        pulses = traces * (np.abs(dt * np.arange(traces.shape[1]) - picks[steep, None]) < max(half, dt))
        length = fft.next_fast_len(2 * traces.shape[1])
        correlation = fft.irfft(fft.rfft(traces, length) * fft.rfft(pulses, length).conj(), length * _OVERSAMPLING)
        curves = -correlation[:, : traces.shape[1] * _OVERSAMPLING] / correlation[:, :1].clip(min=1e-30)
        return cls(curves, shots[steep], dt / _OVERSAMPLING, dt * traces.shape[1] - float(np.median(picks[steep])))

    def strength(self, lags: Array) -> Array:
        """The mean over the traces at (..., traces) lags. No echo exceeds its pulse, but a blended shot may."""
        samples = np.round(lags / self.interval).astype(int).clip(0, self.curves.shape[1] - 1)
        return self.curves[np.arange(len(self.curves)), samples].clip(-0.5, 0.5).mean(-1)

    def search(self, values: Values, error: float) -> Values:
        """The depth near that of the `values`, which has that `error`, and the slopes that stack best."""
        depth = values["water_depth"]
        depths = depth + min(max(_DEPTH_RANGE * depth + 5, 5 * error), depth / 2) * np.linspace(-1, 1, _TRIAL_DEPTHS)
        trials = [values | {"slope_x": x, "slope_y": y} for x in _TRIAL_SLOPES for y in _TRIAL_SLOPES]
        stacks = np.array([self.strength(multiple_lags(each, self.shots, depths[:, None])) for each in trials])
        # Where the shots cannot tell one slope from another, the gentlest wins.
        stacks *= np.array([[1 - np.hypot(each["slope_x"], each["slope_y"]) / 100] for each in trials])
        trial, best = np.unravel_index(stacks.argmax(), stacks.shape)
        return trials[trial] | {"water_depth": float(depths[best])}

    def picks(self, values: Values) -> Array:
        """Each trace's lag, or NaN."""
        expected = multiple_lags(values, self.shots) / self.interval
        return self.interval * peak_places(self.curves, expected, _PICK_SECONDS / self.interval)
