"""Two checks of a streamer line that follow the moveout at water speed. Shots are (shots, channels, time)."""

import numpy as np

from obnshear.io.header import Axis, Header
from obnshear.qc.drawing import octave
from obnshear.qc.section import Section
from obnshear.traces import Array

WATER_DEPTH, WATER_SPEED = 300, 1500


def _flattened(shots: Array, header: Header) -> Array:
    times = np.hypot(header.times, header.axis(2).values[:, None] / WATER_SPEED)
    return np.array(
        [[np.interp(at, header.times, trace, right=0) for at, trace in zip(times, shot, strict=True)] for shot in shots]
    )


def low_frequency_stack(shots: Array, header: Header) -> tuple[Array, list[Axis]]:
    """Each shot stacked over its channels, in the 0-2-4-8 Hz band."""
    axes = [header.axis(1), header.axis(3)]
    return octave(Section(_flattened(shots, header).mean(1), *axes, ""), 2), axes


def water_bottom_amplitude(shots: Array, header: Header) -> tuple[Array, list[Axis]]:
    """The RMS in 80 ms around the water-bottom reflection, averaged over the shots."""
    around = np.abs(header.times - 2 * WATER_DEPTH / WATER_SPEED) < 0.04
    return np.sqrt(np.mean(_flattened(shots, header)[..., around] ** 2, (0, 2))), [header.axis(2)]
