"""Find the direct wave on the shots nearest a node, pick it, and fit it.

    t = time zero + √((sx − shift x)² + (sy − shift y)² + depth²) / speed

Picks are peaks of the envelope, which a sensor's phase and the seabed's do not move.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from obnshear.obn import policy
from obnshear.obn.estimate.fitting import Fit, Values, fit
from obnshear.obn.model import SPEED_SPREAD, WATER_SPEED
from obnshear.traces import Array

PRIORS = {
    "water_depth": (0.0, 1e4),
    "water_speed": (WATER_SPEED, SPEED_SPREAD),
    "shift_x": (0.0, 50.0),
    "shift_y": (0.0, 50.0),
    "time_zero": (0.0, 100.0),
}
"""The usual value of each unknown, and how far from it a node's may lie."""
PICK_SECONDS = 0.024
"""A pick lies within this of its expected time."""

_DEPTHS, _SHIFTS = np.geomspace(8, 6000, 40), np.linspace(-200, 200, 17)
_VOTING_TRACES, _VOTING_SHOTS_A_LINE, _PEAKS, _BIN_SECONDS = 64, 24, 3, 0.008
_SMOOTHING_SECONDS = 0.004
_FAINTEST = 0.01  # of a trace's greatest power; a blended shot may be far louder than the trace's own
_WIDENINGS = 4
_DRAG_SECONDS = 0.008


def envelope_power(traces: Array, dt: float) -> Array:
    """Of (traces, time) of about unit size, scaled to peak at 1 on each trace."""
    length = fft.next_fast_len(traces.shape[1] + 16)
    analytic = fft.ifft(fft.rfft(traces, length), length)[:, : traces.shape[1]]  # of the positive frequencies alone
    power = gaussian_filter1d(np.square(np.abs(analytic)), min(_SMOOTHING_SECONDS / dt, 8))
    return power / power.max(1, keepdims=True).clip(min=1e-30)


def offsets(values: Mapping[str, float], shots: Array) -> Array:
    return np.hypot(shots[:, 0] - values["shift_x"], shots[:, 1] - values["shift_y"])


def spread_axes(shots: Array) -> Array:
    """As rows, the directions in which the shots extend, whatever their bearing: two, or one for a line."""
    variances, directions = np.linalg.eigh(np.cov(shots.T))
    return directions.T[int(variances[0] < policy.NARROWEST_SPREAD**2) :]


def direct_times(values: Mapping[str, float], shots: Array) -> Array:
    """For (traces, 2) positions. A "reduction" is the slowness by which a record's times were reduced."""
    travel = np.hypot(offsets(values, shots), values["water_depth"]) / values["water_speed"]
    return values["time_zero"] + travel - values.get("reduction", 0.0) * np.hypot(*shots.T)


def peak_places(curves: Array, centres: Array, reach: float) -> Array:
    """The fractional sample of each row's peak within `reach` of its centre. NaN if it only rises to an end."""
    half = int(np.clip(round(reach), 2, curves.shape[1]))
    samples = np.round(centres.clip(-1e6, 1e6)).astype(int)[:, None] + np.arange(-half, half + 1)
    window = np.take_along_axis(curves, samples.clip(0, curves.shape[1] - 1), 1).astype(float)
    best, rows = window.argmax(1).clip(1, 2 * half - 1), np.arange(len(window))
    before, top, after = (window[rows, best + step] for step in (-1, 0, 1))
    vertex = samples[rows, best] + (after - before) / (2 * (2 * top - before - after).clip(min=1e-300))
    return np.where(
        (top > before) & (top >= after) & (top > _FAINTEST) & (vertex < curves.shape[1] - 1), vertex, np.nan
    )


@dataclass(frozen=True)
class FirstBreaks:
    """The envelope's `power` as (traces, time), for `shots` as (traces, 2) in order of their offset."""

    power: Array
    shots: Array
    dt: float
    start: float
    deep_precision: float

    def precision(self, values: Values) -> float:
        """No pick is taken to be better than this. In shallow water the multiples and head waves drag them all."""
        return self.deep_precision + _DRAG_SECONDS / (1 + (values["water_depth"] / policy.SHALLOWEST) ** 4)

    def picks(self, values: Values) -> Array:
        """On the record's clock. NaN where there is no peak near the expected time."""
        expected = (direct_times(values, self.shots) - self.start) / self.dt
        return self.start + self.dt * peak_places(self.power, expected, PICK_SECONDS / self.dt)

    def within_reach(self, values: Values) -> np.ndarray:
        """The shots on which the direct wave stands alone and is recorded, and at any rate the nearest ones."""
        offset = offsets(values, self.shots)
        recorded = direct_times(values, self.shots) < self.start + self.dt * self.power.shape[1] - PICK_SECONDS
        return (recorded & (offset <= policy.FARTHEST_DEPTHS * values["water_depth"])) | (
            offset <= np.sort(offset)[:16][-1]
        )

    def search(self, lines: int) -> Values:
        """The strongest peaks of the nearest traces vote for a position, a depth and a time (a Hough transform).

        Other shots' arrivals in a blended record scatter their votes, and each shot's own direct wave does not.
        """
        count = min(_VOTING_TRACES, _VOTING_SHOTS_A_LINE * lines)
        power, shots = self.power[:count], self.shots[:count]
        peaks = power * (power > np.roll(power, 1, 1)) * (power >= np.roll(power, -1, 1))
        samples = peaks.argsort(1)[:, -_PEAKS:]
        weights, width = np.take_along_axis(peaks, samples, 1) ** 0.5, max(_BIN_SECONDS / self.dt, 1.0)
        axes = spread_axes(self.shots)
        places = np.stack(np.meshgrid(*[_SHIFTS] * len(axes)), -1).reshape(-1, len(axes)) @ axes
        places = places[np.hypot(*places.T).argsort(kind="stable")]  # a tie goes to the nearest
        lateral, bins = np.square(shots - places[:, None]).sum(2), int(power.shape[1] / width) + 2

        def best(depth: float) -> tuple[float, Values]:
            travel = np.sqrt(lateral + depth**2) / WATER_SPEED
            first = travel.min(1)
            apex = (samples - (travel - first[:, None])[..., None] / self.dt) / width
            cells = apex.clip(0, bins).astype(int) + bins * np.arange(len(places))[:, None, None]
            votes = np.bincount(cells.ravel(), (weights * (apex >= 0)).ravel(), bins * len(places)).reshape(-1, bins)
            votes = votes[:, :-2] + 1.5 * votes[:, 1:-1] + votes[:, 2:] if bins > 2 else votes
            place, cell = np.unravel_index(votes.argmax(), votes.shape)
            time_zero = self.start + self.dt * width * (cell + 1.5) - first[place]
            return votes.max(), dict(
                zip(PRIORS, map(float, (depth, WATER_SPEED, *places[place], time_zero)), strict=True)
            )

        return max(map(best, _DEPTHS), key=lambda each: each[0])[1]

    def fitted(self, values: Values, chosen: np.ndarray, priors: Mapping[str, tuple[float, float]]) -> Fit:
        """To the picks of the `chosen` shots near what the `values` expect."""
        picks = self.picks(values)
        chosen = chosen & np.isfinite(picks)
        if not chosen.any():
            return Fit(values, {}, np.inf)
        found = fit(
            lambda each: [direct_times(each, self.shots[chosen]) - picks[chosen]],
            values,
            priors,
            self.precision(values),
        )
        found.values["water_depth"] = abs(found.values["water_depth"])
        return found

    def followed(self, values: Values, chosen: np.ndarray, priors: Mapping[str, tuple[float, float]]) -> Values:
        """From the nearest shots outwards, fitting and picking by turns."""
        reach = np.sort(offsets(values, self.shots))[:_VOTING_SHOTS_A_LINE][-1]
        for widening in range(_WIDENINGS + 1):
            near = offsets(values, self.shots) <= (reach * 2**widening if widening < _WIDENINGS else np.inf)
            values = self.fitted(values, chosen & near & self.within_reach(values), priors).values
        return values

    def lateness(self, values: Values, chosen: np.ndarray, lines: np.ndarray) -> Array:
        """Of the `chosen` shots within reach, in seconds, each less the median of the other shots of its line."""
        late, near = self.picks(values) - direct_times(values, self.shots), self.within_reach(values)
        for line in np.unique(lines[near]):
            if len(others := late[near & ~chosen & (lines == line) & np.isfinite(late)]) >= 3:
                late[lines == line] -= np.median(others)
        return late[chosen & near]
