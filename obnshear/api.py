"""The Python API. Arrays are (..., traces, time), as RSF axes 3, 2 and 1 come into numpy.

`dt` is the sample interval in seconds, and `dx` the trace interval in metres.

Each function imports its method when called, so that importing obnshear does not load torch.
"""

from numpy.typing import ArrayLike

from obnshear.arrays import as_gathers, each_gather, interval, spacing
from obnshear.gather import Separation, UpDown
from obnshear.shear.settings import SubtractSettings, UpDownSettings


def subtract(
    z: ArrayLike,
    *,
    dt: float,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    p: ArrayLike | None = None,
    settings: SubtractSettings | None = None,
) -> Separation:
    """Remove shear leakage and, with `p`, scattered Vz noise from Z, as sfobnsub does."""
    from obnshear.shear.subtract import subtract_gather

    chosen, seconds = settings or SubtractSettings(), interval(dt)
    return each_gather(lambda one, others: subtract_gather(one, others, seconds, chosen), *as_gathers(z, x=x, y=y, p=p))


def updown(z: ArrayLike, *, p: ArrayLike, dt: float, dx: float, settings: UpDownSettings | None = None) -> UpDown:
    """Separate up- and downgoing waves and Vz noise, as sfjsr does."""
    from obnshear.shear.updown import updown_gather

    chosen, sampling = settings or UpDownSettings(), (interval(dt), spacing(dx))
    return each_gather(lambda one, others: updown_gather(one, others["p"], *sampling, chosen), *as_gathers(z, p=p))
