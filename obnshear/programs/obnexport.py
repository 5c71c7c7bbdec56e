"""sfobnexport: processed samples back into a copy of their SEG-Y file."""

import os
from dataclasses import dataclass

import numpy as np

from obnshear.cli.program import Program
from obnshear.cli.run import Run
from obnshear.cli.segy import open_segy
from obnshear.errors import ObnshearError, warn
from obnshear.gather import check_finite
from obnshear.io import sorting
from obnshear.io.reader import RsfReader
from obnshear.io.segy import SegyFile
from obnshear.params import Settings, param
from obnshear.progress import track


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    segy: str | None = param(None, "The original file, which is only read.")
    clip: bool = param(False, "Clip samples that the file's integer format cannot hold, with a warning. n refuses.")


def _places(data: RsfReader, file: SegyFile) -> np.ndarray:
    """For each trace of the file, its number in the RSF data, or DEAD."""
    keys = data.header.keys
    if "segy_layout" not in keys:
        raise ObnshearError(f"{data.name} has no segy_layout=, expected data that came from sfobnimport")
    key, sort = ([name for name in keys.get(each, "").split(",") if name] for each in ("segy_key", "segy_sort"))
    z = sorting.Component(file, int(data.header.number("segy_trid")), key, sort, sorting.read_fields(file, key, sort))
    table = sorting.arrange(z)
    found, wanted = (data.sizes[0], data.sizes[1], data.gathers), (file.samples, *table.shape[::-1])
    if found != wanted:
        raise ObnshearError(f"{data.name} has n1, n2, n3 = {found}, but {file.path} imports as {wanted}")
    if keys["segy_layout"] != sorting.fingerprint(z, table):
        raise ObnshearError(f"{data.name} was not imported from {file.path} in this arrangement; their traces differ")
    places = np.full(file.traces, sorting.DEAD)
    places[z.traces[table[table != sorting.DEAD]]] = np.flatnonzero(table != sorting.DEAD)
    return places


def _work(run: Run) -> None:
    if os.isatty(1):
        raise ObnshearError("stdout is a terminal; send the SEG-Y to a new file")
    data, file = run.gathers(), open_segy(run, "segy")
    places, output, clipped = _places(data, file), run.outputs.file(None), 0
    if run.common.dryrun:
        return
    volume, firsts = run.volume(data, checked=False), range(0, file.traces, file.block)
    output.write(file.raw(0, file.start))
    for first in track(firsts, len(firsts), "blocks"):
        traces, wanted = file.read_traces(first, file.block), places[first : first + file.block]
        ours = np.flatnonzero(wanted != sorting.DEAD)
        samples, stored = volume[divmod(wanted[ours], data.sizes[1])], traces["samples"][ours]
        # An unchanged sample keeps its bytes, which may hold more digits than float32 did.
        before = file.decode(stored)
        changed = (samples != before) & ~(np.isnan(samples) & np.isnan(before))
        samples[~changed] = 0
        check_finite(f"{data.name}, for the traces from {first + 1} of {file.path}", samples)
        encoded, past = file.encode(samples)
        if past.any() and not run.settings(Options).clip:
            trace, sample = np.argwhere(past)[0]
            raise ObnshearError(
                f"trace {first + ours[trace] + 1} has a sample of {samples[trace, sample]:g}, which the integer "
                f"format {file.format} of {file.path} cannot hold; scale the data, or set clip=y"
            )
        clipped += int(past.sum())
        stored[changed] = encoded[changed]
        traces["samples"][ours] = stored
        output.write(traces.tobytes())
    if clipped:
        warn(f"clipped {clipped} samples to the range of format {file.format}")


program = Program(
    name="sfobnexport",
    summary="Write processed gathers into a new copy of the SEG-Y or SU file that they came from.",
    usage="< clean.rsf sfobnexport segy=nodes.sgy > clean.sgy",
    notes="""
        Every header byte, the sample format, the trace order and the traces of other components are kept. The
        arrangement is read from the history that sfobnimport wrote, and is checked against the file.
    """,
    groups=(Options,),
    work=_work,
)
