"""sfobnexport: processed samples back into copies of their SEG-Y files."""

import functools
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from obnshear.cli.calfile import CalFile, given_models
from obnshear.cli.program import Program
from obnshear.cli.run import Run
from obnshear.cli.segy import segy_paths
from obnshear.errors import ObnshearError, warn
from obnshear.params import Settings, param
from obnshear.progress import track
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import FIELD_CODES, FIELD_KEY, ExportSettings, field_name

if TYPE_CHECKING:
    from obnshear.segy.arrangement import Arrangement
    from obnshear.segy.corrections import Corrections
    from obnshear.segy.delivery import Delivery


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    segy: str | None = param(None, "The original files, as sfobnimport was given them. They are only read.")
    folder: str | None = param(None, "Where to write a copy of each, under its own name. Default: one file on stdout.")
    zsegy: str | None = param(None, "Z's files, for a component that had its own and lacked some of Z's traces.")
    field: str | None = param(
        None,
        "Which of sfjsr's fields the input is. It then gets files of its own, whose headers say so.",
        choices=tuple(FIELD_CODES),
    )


def _copies(paths: list[str], folder: str) -> list[str | None]:
    """Where the copies go: under their own names, or if those repeat, in the folders that tell them apart."""
    names = [os.path.basename(path) for path in paths]
    if len(set(names)) < len(names):
        names = [os.path.relpath(path, os.path.commonpath([*map(os.path.abspath, paths)])) for path in paths]
    copies = [os.path.join(folder, name) for name in names]
    for copy in copies:
        os.makedirs(os.path.dirname(copy), exist_ok=True)
    if earlier := next(filter(os.path.exists, copies), None):
        warn(f"{earlier} is replaced; to keep a component that was exported there, name that copy as segy=")
    return list(copies)


def _corrections(run: Run, arranged: "Arrangement", delivery: "Delivery") -> "Corrections":
    from obnshear.segy.corrections import Corrections

    names, numbers = arranged.names, arranged.numbers.tolist()
    given = given_models(run, len(names), numbered=True, named=True)
    settings = run.settings(ExportSettings)
    return Corrections(arranged, delivery, settings, lambda at: given(at, {"node": numbers[at] + 1, "name": names[at]}))


def _work(run: Run) -> None:
    from obnshear.segy.export import Rewriter, find_targets
    from obnshear.segy.wavefield import field_file

    data, options, settings, remarks = run.open(None), run.settings(Options), run.settings(ExportSettings), Remarks()
    if (is_corrected := settings.positions or settings.clock) and not run.path("cal"):
        raise ObnshearError("positions=y and clock=y need cal=, the records of sfobncal")
    if options.field != (field := data.header.keys.get(FIELD_KEY, options.field)):
        if options.field:
            raise ObnshearError(f"field={options.field}, but {data.name} is sfjsr's {field}=")
        warn(f"sfjsr's {field}= goes into Z's traces, where it can pass for Z; field={field} gives it its own file")
    correct = functools.partial(_corrections, run) if is_corrected else None
    targets = find_targets(data.header, segy_paths(run, "segy"), segy_paths(run, "zsegy"), remarks, correct)
    targets = [each for each in targets if not options.field or (each.places >= 0).any()]
    if len(targets) > 1 and not options.folder:
        raise ObnshearError(f"{data.name} came from {len(targets)} files; name a folder= for their copies")
    if run.common.dryrun:
        return
    paths = [field_name(each.file.path, options.field) if options.field else each.file.path for each in targets]
    copies = _copies(paths, options.folder) if options.folder else [None]
    rewriter = Rewriter(volume := run.volume(data, checked=bool(options.field)), data.name, settings.clip)
    for target, copy in track(zip(targets, copies, strict=True), len(targets), "files"):
        output, blocks = run.outputs.file(copy), rewriter.copy(target)
        if options.field:
            time, unit = data.header.si_axis(1, "time"), data.header.keys.get("unit", "")
            blocks = field_file(target, volume, options.field, time, unit)
        for block in blocks:
            output.write(block)
        output.flush()
    remarks.say()
    if rewriter.clipped:
        warn(f"clipped {rewriter.clipped} samples to the range of their format")


program = Program(
    name="sfobnexport",
    summary="Write processed gathers into a new copy of the SEG-Y or SU file that they came from.",
    usage="< clean.rsf sfobnexport segy=nodes.sgy > clean.sgy",
    notes="""
        Every header byte, the sample format and the trace order are kept, and so are killed and auxiliary traces and
        those of other components. The trace weighting factor is undone. The arrangement is read from the history that
        sfobnimport wrote, and is checked against the files. With folder=, only files that hold some of the data are
        copied.

        positions=y and clock=y change every component of each node in those files, by the records of cal=, and the
        text header says so. Export a component that has files of its own with the same words.
    """,
    groups=(Options, ExportSettings, CalFile),
    work=_work,
    takes_files=True,
)
