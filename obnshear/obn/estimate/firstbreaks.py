"""Rays in the water over a node: its depth, the speed of sound and time zero, from the hydrophone's first arrivals."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import fft, optimize
from torch import Tensor

from obnshear.obn.operators.ghost import WATER_SPEED
from obnshear.traces import Array

_DEPTHS = np.geomspace(5, 6000, 360)
_SPEEDS = 1430.0, 1570.0
_SPEEDUP = 0.08  # of reflections' RMS velocity, for each second of two-way time below the seabed
_STEEPEST_SINE = 0.995
# The search starts on the nearest traces, and widens a few times, by up to this factor and to this many depths.
_NEAREST_TRACES, _WIDENINGS, _DEPTHS_OUT = 12, 4, 4.0
_PICK_SECONDS, _PULSE_SECONDS = 0.02, 0.04
_ECHO_RANGE = 0.08  # the share of the depth within which the first multiple is sought
_ECHO_TRACES, _OVERSAMPLING = 48, 8
_TRIAL_DEPTHS = 801


@dataclass(frozen=True)
class Arrivals:
    """The direct wave peaks at `origin` + √(offset² + depth²) / speed, counted from the first sample."""

    depth: float
    speed: float
    origin: float

    @property
    def delay(self) -> float:
        """The vertical trip to the surface and back."""
        return 2 * self.depth / self.speed

    def in_water(self, depth: float, speed: float) -> "Arrivals":
        """With another depth and speed. Time zero moves, so that the direct wave over the node stays where it is."""
        return Arrivals(depth, speed, self.origin + self.depth / self.speed - depth / speed)

    def direct_time(self, offsets: Tensor) -> Tensor:
        """Since the shot, as (traces, 1)."""
        return (offsets[:, None] ** 2 + self.depth**2).sqrt() / self.speed

    def moveout_speed(self, vertical_time: Tensor) -> Tensor:
        """A compromise between the water's multiples and the faster reflections that cross them."""
        return self.speed * (1 + _SPEEDUP * (vertical_time - self.delay / 2).clamp(min=0))

    def sine(self, offsets: Tensor, times: Tensor) -> Tensor:
        """Of the angle from the vertical at (traces, time), from the slope of a hyperbola: v x / (V² t)."""
        since_shot = torch.maximum(times - self.origin, self.direct_time(offsets))
        vertical_time = (since_shot**2 - (offsets[:, None] / self.speed) ** 2).clamp(min=0).sqrt()
        sine = self.speed * offsets[:, None] / (self.moveout_speed(vertical_time) ** 2 * since_shot)
        return sine.clamp(max=_STEEPEST_SINE)


def find_arrivals(p: Array, offsets: Array, dt: float) -> Arrivals:
    """From (traces, time) of the hydrophone: scan for the direct wave, pick it, fit it, and refine by its echo."""
    p = p / np.abs(p).max(1, keepdims=True).clip(min=np.finfo(p.dtype).tiny)
    length = fft.next_fast_len(p.shape[1] + 16)
    envelope = np.abs(fft.ifft(fft.rfft(p, length), length)[:, : p.shape[1]])  # from the positive frequencies alone
    # From the nearest shots outwards, as far as the direct wave is still the strongest arrival.
    reach = np.sort(offsets)[:_NEAREST_TRACES][-1]
    apex = None
    for _ in range(_WIDENINGS):
        near = offsets <= reach
        arrivals, apex = _strongest_hyperbola(envelope[near] ** 2, offsets[near], dt, apex)
        reach = max(reach, min(_DEPTHS_OUT * arrivals.depth, _DEPTHS_OUT * reach))
    p, envelope, offsets = p[near], envelope[near], offsets[near]
    picks = _picks(envelope, offsets, dt, arrivals)
    arrivals = _fitted(picks, offsets, arrivals, None)
    # The moveout gives the depth to a few percent. The first multiple gives the delay to a fraction of a sample.
    for _ in range(2):
        if delay := _echo(p, picks, offsets, dt, arrivals):
            arrivals = _fitted(picks, offsets, arrivals, delay)
    return arrivals


def _strongest_hyperbola(power: Array, offsets: Array, dt: float, apex: float | None) -> tuple[Arrivals, float]:
    """The trial depth and time that stack the most power; and that time, on the nearest trace.

    The time stays near `apex` if that is known.
    """
    times = np.hypot(offsets, _DEPTHS[:, None]) / WATER_SPEED
    shifts = np.round((times - times.min(1, keepdims=True)) / dt).astype(int).clip(max=power.shape[1])
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(power, ((0, 0), (0, power.shape[1]))), power.shape[1], 1)
    stacks = np.array([windows[np.arange(len(power)), each].sum(0) for each in shifts])  # (depths, time)
    if apex is not None:
        stacks *= np.abs(dt * np.arange(power.shape[1]) - apex) < 2 * _PULSE_SECONDS
    best, sample = np.unravel_index(stacks.argmax(), stacks.shape)
    return Arrivals(float(_DEPTHS[best]), WATER_SPEED, float(dt * sample - times[best].min())), float(dt * sample)


def _picks(envelope: Array, offsets: Array, dt: float, near: Arrivals) -> Array:
    """The envelope's centre near each expected time; NaN past the record, or where the first multiple runs into it."""
    expected = (near.origin + np.hypot(offsets, near.depth) / near.speed) / dt
    reach = max(1, round(_PICK_SECONDS / dt))
    samples = np.round(expected)[:, None].astype(int) + np.arange(-reach, reach + 1)
    weights = np.take_along_axis(envelope, samples.clip(0, envelope.shape[1] - 1), 1).astype(float) ** 6 + 1e-300
    # The first multiple comes from an image three depths up. If it crowds every pick, the nearest are kept anyway.
    alone = np.hypot(offsets, 3 * near.depth) - np.hypot(offsets, near.depth) > 3 * _PICK_SECONDS * near.speed
    alone |= offsets <= np.sort(offsets)[:_ECHO_TRACES][-1] * ~alone.any()
    return np.where(
        alone & (samples[:, -1] < envelope.shape[1]), dt * (samples * weights).sum(1) / weights.sum(1), np.nan
    )


def _fitted(picks: Array, offsets: Array, start: Arrivals, delay: float | None) -> Arrivals:
    """The hyperbola through the picks. A given `delay` ties the depth to the speed."""
    known = np.isfinite(picks)

    def arrivals(values: Array) -> Arrivals:
        found = Arrivals(*map(float, values))
        return replace(found, depth=found.speed * delay / 2) if delay else found

    def misfit(values: Array) -> Array:
        each = arrivals(values)
        late = each.origin + np.hypot(offsets[known], each.depth) / each.speed - picks[known]
        # Where the offsets are too short to show the speed, it stays near the usual one.
        return np.append(late, 2e-4 * (each.speed - WATER_SPEED))

    bounds = [start.depth / 2, _SPEEDS[0], -np.inf], [2 * start.depth, _SPEEDS[1], np.inf]
    first = start.depth, start.speed, start.origin
    return arrivals(
        optimize.least_squares(misfit, first, bounds=bounds, x_scale=(1, 1, 1e-3), loss="soft_l1", f_scale=2e-3).x
    )


def _echo(p: Array, picks: Array, offsets: Array, dt: float, near: Arrivals) -> float | None:
    """The vertical delay at which the direct wave of the nearest shots comes back reversed, if it is recorded."""
    nearest = [trace for trace in offsets.argsort()[:_ECHO_TRACES] if np.isfinite(picks[trace])]
    steep = [trace for trace in nearest if offsets[trace] < near.depth] or nearest[:4]
    depths = near.depth + min(_ECHO_RANGE * near.depth + 5, near.depth / 2) * np.linspace(-1, 1, _TRIAL_DEPTHS)[:, None]
    lags = (np.hypot(offsets[steep], 3 * depths) - np.hypot(offsets[steep], depths)) / near.speed
    if not steep or (picks[steep] + lags[_TRIAL_DEPTHS // 2]).min() > dt * p.shape[1]:
        return None
    # Correlate each trace with its own direct pulse. The depth whose lags stack to the deepest trough wins.
    length, traces = fft.next_fast_len(2 * p.shape[1]), np.gradient(p[steep], axis=1)
    pulses = traces * (np.abs(dt * np.arange(p.shape[1]) - picks[steep, None]) < min(_PULSE_SECONDS, near.delay / 3))
    correlation = fft.irfft(fft.rfft(traces, length) * fft.rfft(pulses, length).conj(), length * _OVERSAMPLING)
    samples = np.round(lags / dt * _OVERSAMPLING).astype(int).clip(0, correlation.shape[1] - 1)
    return 2 * float(depths[correlation[np.arange(len(steep)), samples].sum(1).argmin(), 0]) / near.speed
