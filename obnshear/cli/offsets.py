"""Source-receiver offsets, from axis 2 or from offset=."""

import math

import numpy as np

from obnshear.cli.nodes import geometries, open_positions
from obnshear.cli.run import Run
from obnshear.errors import ObnshearError
from obnshear.io.header import ALONG_THE_LINE, Axis, Header, is_length, usual_step
from obnshear.io.reader import RsfReader
from obnshear.slow.line import along_and_offset
from obnshear.traces import Array

OFFSET_HELP = (
    "The offset of each trace, one set for all gathers or one for each, in the unit named by its unit= or else in "
    "metres. Default: axis 2 of the input."
)


def trace_spacing(header: Header) -> float | None:
    """In metres, if the header gives it. d2=1 with no unit is what Madagascar's programs write for trace numbers."""
    step = header.number("d2", 0.0)
    is_count = abs(step) == 1 or header.keys.get("label2") in ("Channel", "Inline", "Crossline")
    return (
        None if not step or (is_count and not is_length(header.keys.get("unit2", ""))) else header.in_si("d2", "length")
    )


def trace_axis(header: Header, remedy: str) -> Axis:
    """Axis 2 in metres."""
    if trace_spacing(header) is None:
        step = header.number("d2", 0.0)
        found = f"d2={step:g} with no unit of length" if step else "no d2="
        raise ObnshearError(f"{header.name} has {found}, expected the distance between traces; {remedy}")
    return header.si_axis(2, "length")


def axis_has_offsets(header: Header) -> bool:
    return trace_spacing(header) is not None and header.axis(2).label != ALONG_THE_LINE


def read_lines(run: Run, main: RsfReader) -> Array:
    """Each trace's distance along its line, and its offset, as (gathers, traces). offset= goes before sx= and sy=."""
    if not run.path("offset") and (positions := open_positions(run)):
        return np.concatenate([along_and_offset(each) for each in geometries(positions, main)], 1)
    return np.stack([along := read_offsets(run, main), np.abs(along)])


def read_offsets(run: Run, main: RsfReader) -> Array:
    """In metres, as (gathers, traces)."""
    traces, gathers = main.sizes[1], main.gathers
    if not run.path("offset"):
        if main.header.axis(2).label == ALONG_THE_LINE:
            raise ObnshearError(f"axis 2 of {main.name} is not the offset; give the offset= that sfobnimport writes")
        return np.broadcast_to(trace_axis(main.header, "set d2 and unit2, or give offset=").values, (gathers, traces))
    file = run.open(run.path("offset"), f"offset={run.path('offset')}")
    count, per_gather = math.prod(file.sizes), next((size for size in file.sizes if size > 1), 1)
    if count not in (traces, traces * gathers) or (traces > 1 and per_gather not in (traces, count)):
        raise ObnshearError(
            f"{file.name} has sizes {file.sizes}, expected n2={traces} offsets, or that for each of {gathers} gathers"
        )
    values = file.read_checked(count // traces, traces).astype(float)
    return np.broadcast_to(values * file.header.to_metres("unit", usual_step(values)), (gathers, traces))
