"""A faulted post-stack cube, by convolution."""

from collections.abc import Iterator

import numpy as np

from obnshear.synth.settings import ModelSettings
from obnshear.synth.wavelet import ricker
from obnshear.traces import Array

_FINE = 8
_FAULT_SPACING = 40


def faulted_lines(settings: ModelSettings) -> Iterator[Array]:
    """Each (traces, time) line of folded, dipping layers cut by planar faults. Sizes are in samples."""
    rng, nt, traces, lines = np.random.default_rng(settings.seed), settings.nt, settings.ns, settings.nr
    reach = nt + traces + lines + 200
    depth_axis = np.arange(-reach * _FINE, reach * _FINE) / _FINE
    reflectivity = rng.standard_t(3, len(depth_axis)) * (rng.random(len(depth_axis)) < 0.02)
    half = min(round(2 / (settings.freq * settings.dt)), reach - 1) * _FINE
    trace = np.convolve(reflectivity, ricker(np.arange(-half, half + 1) * settings.dt / _FINE, settings.freq), "same")
    folds = [(rng.normal(0, 0.045, 2), rng.uniform(0, 2 * np.pi)) for _ in range(6)]
    faults = [
        (rng.uniform(0, 2 * np.pi), rng.uniform(0.2, 0.8, 2) * (traces, lines), rng.uniform(3, 8))
        for _ in range(max(2, max(traces, lines) // _FAULT_SPACING))
    ]
    x, t = np.arange(traces)[:, None], np.arange(nt)
    for y in range(lines):
        relief = sum(2.5 * np.sin(k[0] * x + k[1] * y + phase) for k, phase in folds)
        depth = t + 0.1 * x - 0.05 * y + relief * (0.6 + 0.6 * t / nt)
        for strike, centre, throw in faults:
            depth += throw * (
                (x - centre[0]) * np.cos(strike) + (y - centre[1]) * np.sin(strike) + 0.35 * (t - nt / 2) > 0
            )
        yield np.interp(depth, depth_axis, trace) / (trace.std() or 1)
