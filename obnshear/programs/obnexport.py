"""sfobnexport: processed samples back into copies of their SEG-Y files."""

import os
from dataclasses import dataclass

from obnshear.cli.program import Program
from obnshear.cli.run import Run
from obnshear.cli.segy import segy_paths
from obnshear.errors import ObnshearError, warn
from obnshear.params import Settings, param
from obnshear.progress import track


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    segy: str | None = param(None, "The original files, as sfobnimport was given them. They are only read.")
    folder: str | None = param(None, "Where to write a copy of each, under its own name. Default: one file on stdout.")
    zsegy: str | None = param(None, "Z's files, for a component that had its own and lacked some of Z's traces.")
    clip: bool = param(False, "Clip samples that the file's integer format cannot hold, with a warning. n refuses.")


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


def _work(run: Run) -> None:
    from obnshear.segy.export import Rewriter, find_targets

    data, options = run.open(None), run.settings(Options)
    targets = find_targets(data.header, segy_paths(run, "segy"), segy_paths(run, "zsegy"))
    if len(targets) > 1 and not options.folder:
        raise ObnshearError(f"{data.name} came from {len(targets)} files; name a folder= for their copies")
    if run.common.dryrun:
        return
    copies = _copies([target.file.path for target in targets], options.folder) if options.folder else [None]
    rewriter = Rewriter(run.volume(data, checked=False), data.name, options.clip)
    for target, copy in track(zip(targets, copies, strict=True), len(targets), "files"):
        output = run.outputs.file(copy)
        for block in rewriter.copy(target):
            output.write(block)
        output.flush()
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
    """,
    groups=(Options,),
    work=_work,
    takes_files=True,
)
