"""The Python API. Arrays are (..., traces, time), as RSF axes 3, 2 and 1 come into numpy.

Each function imports its method when called, so that importing obnshear does not load torch.
"""

from numpy.typing import ArrayLike

from obnshear.arrays import as_gathers, each_gather, interval
from obnshear.gather import Separation
from obnshear.shear.settings import SubtractSettings


def subtract(
    z: ArrayLike,
    *,
    dt: float,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    settings: SubtractSettings | None = None,
) -> Separation:
    """Remove shear leakage from Z, as sfobnsub does. `dt` is the sample interval in seconds."""
    from obnshear.shear.subtract import subtract_gather

    chosen, seconds = settings or SubtractSettings(), interval(dt)
    return each_gather(lambda one, others: subtract_gather(one, others, seconds, chosen), *as_gathers(z, x=x, y=y))
