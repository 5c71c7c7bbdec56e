"""The P waves' moveout: its velocity, and the steepest slope that signal can have at each sample.

Along a line, a hyperbola of speed V has the slope |along| / (V² t). The slowest signal at a time is no primary, but a
multiple that has spent a time Δ of it in the water:

    V²(τ) τ = v²(τ − Δ) (τ − Δ) + 1500² Δ.

Up to Δ, that is the water's own moveout. So the water-layer multiples and peg-legs are kept.
"""

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d
from torch import Tensor

from obnshear.device import to_array, to_tensor
from obnshear.obn.model import WATER_SPEED
from obnshear.obn.operators.moveout import OVERSAMPLING, oversampled, resampled
from obnshear.slow.line import Line, Velocity
from obnshear.traces import Array, onsets
from obnshear.transforms.smooth import fade, smooth

DIP = 3e-5
"""By which gentle dips widen the signal's slopes on both sides, in s/m."""
_TRIPS, _LEAST_IN_WATER = 3, 0.3  # to the surface and back, after which a multiple is faint; and seconds
_SPEEDS, _DIPS = WATER_SPEED * 1.04 ** np.arange(22), np.linspace(-1.2e-4, 1.2e-4, 9)  # in m/s, and s/m
_FINE_DIPS = np.linspace(-3e-4, 3e-4, 31)
_SCANNED_TRACES, _SCAN_DT, _STEP_SECONDS = 200, 0.008, 0.2
_REACH = 900.0  # metres of offset for each second, which keeps the stretch under a fifth
_FIRST_SECONDS, _GRAZING = 0.15, 1.05


def _direct_time(data: Tensor, line: Line) -> float:
    """At zero offset, from the first arrivals of the nearest live shots."""
    live = np.flatnonzero(to_array(data.any(1).float()))
    nearest = live[line.offset[live].argsort()[:5]]
    first = line.times[onsets(to_array(data[nearest])).astype(int)]
    return float(np.sqrt(np.median(first**2 - (line.offset[nearest] / WATER_SPEED) ** 2).clip(min=0)))


class _Semblance:
    """Of balanced traces along a hyperbola that is tilted by a dip, at each of the `times`."""

    def __init__(self, data: Tensor, line: Line) -> None:
        some, self._dt = slice(None, None, -(-len(data) // _SCANNED_TRACES)), float(line.times[1] - line.times[0])
        self._line, step, first = line, max(self._dt, _SCAN_DT), max(line.times[0], _SCAN_DT)
        self._along, self._offsets = (to_tensor(each[some, None], data.device) for each in (line.along, line.offset))
        level = smooth(data[some].square(), (_STEP_SECONDS / self._dt,)).sqrt()
        self._traces, self._every = oversampled(data[some] / (level + 1e-20)), max(1, round(_STEP_SECONDS / step))
        self.zero_times = first + np.arange(0, max(line.times[-1] - first, self._dt), step)
        self._zero, self.times = to_tensor(self.zero_times, data.device), self.zero_times[:: self._every]

    def of(self, speeds: Tensor | float, dips: Array) -> Tensor:
        """(dips, times), for one speed or one at each of the `zero_times`."""
        arrivals, first = torch.hypot(self._zero, self._offsets / speeds), self._line.times[0]
        used = (self._offsets < _REACH * self._zero) & (arrivals < self._line.times[-1])
        rows = []
        for dip in dips:
            flat = resampled(self._traces, (arrivals + dip * self._along - first) * (OVERSAMPLING / self._dt)) * used
            rows.append(torch.stack([flat.sum(0).square(), flat.square().sum(0) * used.sum(0)]))
        stacked, total = smooth(torch.stack(rows, 1), (self._every,))[..., :: self._every]
        return stacked / (total + 1e-20)


def find_velocity(data: Tensor, line: Line) -> Velocity:
    """The path through the semblance that gathers the most of it, starts near the water's speed and never falls.

    Each speed is tried with a few dips.
    """
    scan = _Semblance(data, line)
    panel = to_array(torch.stack([scan.of(speed, _DIPS).amax(0) for speed in _SPEEDS], 1))
    # From one time to the next, the speed may rise by one or two of those scanned.
    totals = [np.where(np.arange(len(_SPEEDS)) < 3, panel[0], -np.inf)]
    for row in panel[1:]:
        totals.append(row + maximum_filter1d(totals[-1], 3, mode="nearest", origin=1))
    path = [int(totals[-1].argmax())]
    for row in totals[-2::-1]:
        path.append((least := max(path[-1] - 2, 0)) + int(row[least : path[-1] + 1].argmax()))
    return Velocity(scan.times, _SPEEDS[path[::-1]])


def find_dips(data: Tensor, line: Line, velocity: Velocity) -> Array:
    """The reflections' slope at zero offset, in s/m, at each time: the middle of their semblance over the dips."""
    scan = _Semblance(data, line)
    panel = to_array(smooth(scan.of(to_tensor(velocity.at(scan.zero_times), data.device), _FINE_DIPS), (3,))) ** 2
    return np.interp(line.times, scan.times, _FINE_DIPS @ panel / (panel.sum(0) + 1e-30))


def steepest_signal(data: Tensor, line: Line, velocity: Velocity) -> tuple[Tensor, Tensor]:
    """As (traces, time): that slope in s/m, and a window from 0 to 1 that opens after the first arrivals."""
    seabed, times = _direct_time(data, line), line.times.clip(min=1e-3)
    in_rock = (times - 2 * _TRIPS * seabed - _LEAST_IN_WATER).clip(min=0)
    squared = (velocity.at(in_rock) ** 2 * in_rock + WATER_SPEED**2 * (times - in_rock)) / times
    # Where such hyperbolas cross, the earliest is the slowest.
    arrivals = np.maximum.accumulate(np.sqrt(times**2 + line.offset[:, None] ** 2 / squared), 1)
    slopes = np.abs(line.along[:, None]) / (np.array([np.interp(times, each, squared) for each in arrivals]) * times)
    late = (times - _GRAZING * np.hypot(line.offset, WATER_SPEED * seabed)[:, None] / WATER_SPEED) / _FIRST_SECONDS
    return to_tensor(slopes, data.device), fade(to_tensor(late, data.device) - 0.3)
