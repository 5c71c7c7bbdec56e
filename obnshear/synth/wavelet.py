"""The source wavelet."""

import numpy as np

from obnshear.traces import Array


def ricker(time: Array, frequency: float) -> Array:
    """(1 − 2 (π f t)²) exp(−(π f t)²), for a peak frequency f."""
    phase = (np.pi * frequency * time) ** 2
    return (1 - 2 * phase) * np.exp(-phase)
