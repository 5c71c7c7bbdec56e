"""A band of frequencies with smooth edges."""

import numpy as np

from obnshear.traces import Array

_TAPER_SHARE, _NARROWEST_TAPER = 0.2, 3.0  # of the edge's frequency, and in Hz


def passband(hertz: Array, lowest: float | None, highest: float | None) -> Array:
    """Zero outside the band, and one within it but for a sin² taper inside each edge."""
    gain, half = np.ones(len(hertz)), ((highest or np.inf) - (lowest or 0)) / 2
    for edge, inward in (lowest, 1), (highest, -1):
        if edge:
            taper = min(max(_TAPER_SHARE * edge, _NARROWEST_TAPER), half)
            gain *= np.sin(np.pi / 2 * (inward * (hertz - edge) / taper).clip(0, 1)) ** 2
    return gain
