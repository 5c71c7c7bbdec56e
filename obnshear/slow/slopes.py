"""The slope axis of a Radon transform, from the geometry."""

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis
from obnshear.slow.settings import RadonSettings
from obnshear.traces import Array

_MAX_PANEL_SLOPES = 1001
_WIDEST_SPREAD = 1e6


def check_offsets(offsets: Array) -> None:
    if not 0 < np.ptp(offsets) < _WIDEST_SPREAD:
        raise ObnshearError(f"offset: found {offsets.min():g} to {offsets.max():g} m, expected a spread of offsets")


def slope_range(settings: RadonSettings, farthest: float) -> tuple[float, float]:
    """Of p in t = τ + p x, or in t = τ + p x².

    The steepest parabola has the moveout of `vmin` at the farthest offset. Negative ones reach a quarter of that.
    """
    if settings.kind == "linear":
        return -1 / settings.vmin, 1 / settings.vmin
    return -0.25 / (settings.vmin * farthest), 1 / (settings.vmin * farthest)


def panel_axis(settings: RadonSettings, offsets: Array, dt: float) -> Axis:
    """By default, fine enough that one step moves the ends of the spread by four samples against each other."""
    check_offsets(offsets)
    linear = settings.kind == "linear"
    low, high = slope_range(settings, float(np.abs(offsets).max()))
    first = low if settings.p0 is None else settings.p0
    if first >= high and not (settings.np and settings.dp):
        raise ObnshearError(f"p0={first:g}: expected less than {high:g}, in s/m or s/m^2")
    step = settings.dp or 4 * dt / (np.ptp(offsets if linear else offsets**2) or 1)
    count = settings.np or max(3, min(round((high - first) / step) // 2 * 2 + 1, _MAX_PANEL_SLOPES))
    names = ("Slowness", "s/m") if linear else ("Curvature", "s/m^2")
    return Axis(count, first, settings.dp or (high - first) / (count - 1), *names)
