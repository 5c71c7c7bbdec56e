"""The source wavelet."""

import numpy as np

from obnshear.gather import Array


def ricker(time: Array, frequency: float) -> Array:
    phase = (np.pi * frequency * time) ** 2
    return (1 - 2 * phase) * np.exp(-phase)
