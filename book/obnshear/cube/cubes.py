"""A cube of monotonous layers with a few small domes in it, and the parts of a result that are scored apart."""

from dataclasses import replace

import numpy as np

from obnshear.io.header import Axis, Header
from obnshear.synth.wavelet import ricker
from obnshear.traces import Array

_RADIUS, _HEIGHT, _THICKNESS = 16, 16, 24  # of a dome, in samples
_CENTRES = (0.25, 0.3, 0.3), (0.7, 0.75, 0.7)  # as shares of (lines, traces, time)


def _axes(cube: Array, header: Header) -> list[Axis]:
    return [replace(header.axis(number), n=size) for number, size in enumerate(cube.shape[::-1], 1)]


def layers_with_domes(like: Array, header: Header) -> tuple[Array, list[Axis]]:
    """The layers dip by a twentieth of a sample a trace, and the flanks of the domes by up to one and a half."""
    line, trace, time = np.ogrid[tuple(slice(size) for size in like.shape)]
    depth = time + 0.05 * trace + 0.02 * line
    for centre in np.multiply(_CENTRES, like.shape):
        radius = np.minimum(np.hypot(line - centre[0], trace - centre[1]) / _RADIUS, 1)
        depth = depth + _HEIGHT * np.cos(np.pi / 2 * radius) ** 2 * (abs(time - centre[2]) < _THICKNESS)
    fine = np.arange(0, depth.max() + 1, 1 / 8)
    reflectivity = np.random.default_rng(0).standard_normal(len(fine))
    section = np.convolve(reflectivity, ricker(header.dt * np.arange(-16, 16.1, 1 / 8), 30), "same")
    return np.interp(depth, fine, section / section.std()), _axes(like, header)


def domes(cube: Array, header: Header) -> tuple[Array, list[Axis]]:
    """The boxes around the domes, one after the other."""
    reach = _RADIUS, _RADIUS, _THICKNESS
    boxes = [
        cube[tuple(slice(max(middle - half, 0), middle + half) for middle, half in zip(centre, reach, strict=True))]
        for centre in np.multiply(_CENTRES, cube.shape).astype(int)
    ]
    both = np.concatenate([box[tuple(map(slice, np.min([each.shape for each in boxes], 0)))] for box in boxes])
    return both, _axes(both, header)


def middle_zone(cube: Array, header: Header) -> tuple[Array, list[Axis]]:
    """The middle two thirds of each axis."""
    zone = cube[tuple(slice(size // 6, size - size // 6) for size in cube.shape)]
    return zone, _axes(zone, header)
