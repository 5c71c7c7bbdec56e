"""Source-receiver offsets, from axis 2 or from offset=."""

import math

import numpy as np

from obnshear.cli.run import Run
from obnshear.errors import ObnshearError
from obnshear.gather import Array
from obnshear.io.header import unit_scale
from obnshear.io.reader import RsfReader

OFFSET_HELP = (
    "The offset of each trace, one set for all gathers or one for each, in the unit named by its unit= or else in "
    "metres. Default: axis 2 of the input."
)


def read_offsets(run: Run, main: RsfReader) -> Array:
    """In metres, as (gathers, traces)."""
    traces, gathers = main.sizes[1], main.gathers
    if not run.path("offset"):
        if main.header.keys.get("d2", "?") in ("", "?") or not main.header.number("d2"):
            raise ObnshearError(f"{main.name} has no d2= and offset= is missing; expected one of them for the geometry")
        return np.broadcast_to(main.header.si_axis(2, "length").values, (gathers, traces))
    file = run.open(run.path("offset"), f"offset={run.path('offset')}")
    count, per_gather = math.prod(file.sizes), next((size for size in file.sizes if size > 1), 1)
    if count not in (traces, traces * gathers) or (traces > 1 and per_gather not in (traces, count)):
        raise ObnshearError(
            f"{file.name} has sizes {file.sizes}, expected n2={traces} offsets, or that for each of {gathers} gathers"
        )
    scale = unit_scale(file.header.keys.get("unit", ""), "length")
    return np.broadcast_to(scale * file.read_checked(count // traces, traces).astype(float), (gathers, traces))
