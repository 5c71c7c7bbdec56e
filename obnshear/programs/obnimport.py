"""sfobnimport: SEG-Y or SU to RSF gathers or nodes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.cli.segy import segy_paths
from obnshear.errors import ObnshearError
from obnshear.io.header import Header
from obnshear.params import Settings, output_file, param
from obnshear.progress import track
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import OF_NODES, Codes, SegySettings

if TYPE_CHECKING:
    from obnshear.segy.arrangement import Arrangement


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    segy: str | None = param(
        None,
        "The SEG-Y or SU of stdout, and of any component without its own: a file, a folder or a quoted pattern. "
        "Further files may follow as bare words.",
    )
    summary: bool = param(False, "Read only the headers, and write what was understood as text in place of any data.")
    map: str | None = param(None, "A PNG of the shots and receivers, or of a stack's outline.")
    offset: str | None = output_file("The offset of each trace in metres, on axis 1, with gathers on axis 3.")
    sx: str | None = output_file("Each shot's distance east of its node. With sy=, it asks for whole nodes.")
    sy: str | None = output_file("The same to the north.")
    nodes: str | None = output_file("Each node's or gather's identity and position, for stats=.")
    tfile: str | None = output_file("The header of each trace of stdout, as sfsegyread writes them.")
    x: str | None = output_file("The in-line horizontal component.")
    y: str | None = output_file("The cross-line horizontal component.")
    p: str | None = output_file("The hydrophone.")
    xsegy: str | None = param(None, "Files of its own for x=.")
    ysegy: str | None = param(None, "Files of its own for y=.")
    psegy: str | None = param(None, "Files of its own for p=.")


def _arranged(run: Run, options: Options, remarks: Remarks, first: tuple[str, ...] = ()) -> "Arrangement":
    """Of all components; or of Z alone in the `first` of its files."""
    from obnshear.segy.arrangement import Arrangement, Wanted

    settings, are_nodes, paths = run.settings(SegySettings), bool(run.path("sx")), first or segy_paths(run, "segy")
    needs_nodes = bool(settings.line) or settings.arrange in OF_NODES
    if are_nodes != bool(run.path("sy")) or (needs_nodes and not are_nodes and not options.summary):
        raise ObnshearError("found only some of sx=, sy= and line= or arrange=; whole nodes need both sx= and sy=")
    if are_nodes and settings.arrange not in ("auto", *OF_NODES):
        raise ObnshearError(f"arrange={settings.arrange} has no use for sx= and sy=, which ask for whole nodes")
    codes = run.settings(Codes)
    wanted = {"z": Wanted(paths, codes["z"])} | {
        name: Wanted(segy_paths(run, f"{name}segy") or paths, codes[name])
        for name in filter(run.path, "" if first else "xyp")
    }
    return Arrangement(wanted, settings, are_nodes or needs_nodes or (None if options.summary else False), remarks)


def _summarise(run: Run, options: Options) -> None:
    """What an import would refuse is part of the summary."""
    from obnshear.segy import summary
    from obnshear.segy.file import SegyFile
    from obnshear.segy.importer import Importer

    settings, remarks, paths, arranged = run.settings(SegySettings), Remarks(), segy_paths(run, "segy"), None
    files = [SegyFile(path, settings, remarks) for path in track(paths, len(paths), "files")]
    first, facts = tuple(each.path for each in summary.leading(files)), summary.about_files(files)
    try:
        arranged = _arranged(run, options, remarks, first * (first != paths))
        facts += summary.about_arrangement(arranged, Importer(arranged).first_axis)
        facts += [
            (f"Unit of {name.upper()}", unit) for name, each in arranged.components.items() if (unit := each.unit())
        ]
    except ObnshearError as error:
        facts.append(("Refused", str(error)))
    run.outputs.file(None).write(summary.as_text(facts + [("Warning", each) for each in remarks.taken()]))
    if options.map:
        run.outputs.file(options.map).write(summary.draw_map(files, settings, arranged))


def _work(run: Run) -> None:
    from obnshear.segy import summary
    from obnshear.segy.delivery import DEAD
    from obnshear.segy.importer import Importer

    options, remarks = run.settings(Options), Remarks()
    if options.summary:
        _summarise(run, options)
        return
    arranged = _arranged(run, options, remarks)
    importer = Importer(arranged)
    layouts = importer.layouts()
    importer.check_swaps(remarks)
    remarks.say()
    run.report(f"{arranged.sizes}, with {(arranged.tables['z'] == DEAD).sum()} dead traces in Z")

    writers = run.writers(Header(), {MAIN: layouts.pop("z"), **layouts})
    if options.map:
        files = arranged.components["z"].delivery.files
        run.outputs.file(options.map).write(summary.draw_map(files, arranged.settings, arranged))
    if not run.common.dryrun:
        importer.write({"z": writers.pop(MAIN), **writers})
    remarks.say()  # of fill values


program = Program(
    name="sfobnimport",
    summary="Read SEG-Y or SU into RSF gathers, without Madagascar.",
    usage="sfobnimport segy=nodes.sgy x=x.rsf y=y.rsf p=p.rsf sx=sx.rsf sy=sy.rsf nodes=nodes.rsf > z.rsf",
    notes="""
        Traces may be in any order, and in any number of files. With sx= and sy= the output is whole nodes: time,
        shots, lines and nodes. Stacks and streamer shots come in at their bins and channels. Otherwise gathers go on
        axis 3 in order of key=. Missing and killed traces are zeros. Look first with summary=y map=map.png.

        A field is an SU, Madagascar or segyio name, or a first byte with a width, as in key=171:4. Components are
        paired with Z by key=, sort= and the shots' positions, and are put on its time axis. Where the headers are
        wrong, a warning says what was done and which parameter settles it.
    """,
    groups=(Options, Codes, SegySettings),
    work=_work,
    takes_files=True,
)
