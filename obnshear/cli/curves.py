"""Loss curves as RSF."""

import numpy as np

from obnshear.io.header import Axis, axis_keys
from obnshear.traces import Array

CURVE_POINTS = 128
CURVE_AXES = Axis(CURVE_POINTS, 0.0, 1.0, "Check"), Axis(2, 0.0, 1.0, "Training, held-out")
CURVE_KEYS = axis_keys(*CURVE_AXES)


def fixed_length(curve: Array) -> Array:
    """Every gather's curve must have one size before any has been trained, so the last values are repeated."""
    if not curve.shape[1]:
        return np.zeros((2, CURVE_POINTS), np.float32)
    last = curve.shape[1] - 1
    points = np.linspace(0, last, CURVE_POINTS).round() if last >= CURVE_POINTS else np.arange(CURVE_POINTS)
    return curve[:, points.astype(int).clip(max=last)]
