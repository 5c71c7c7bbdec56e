"""sfobnplot: draw figures without a display."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from obnshear.cli.nodes import LineOffsets, Positions, TraceHeaders, geometries, open_positions
from obnshear.cli.program import Program
from obnshear.cli.run import Run, check_alike
from obnshear.cli.stats import NodeNames
from obnshear.errors import ObnshearError, warn
from obnshear.io.header import ALONG_THE_LINE, Axis, readable
from obnshear.io.reader import RsfReader
from obnshear.params import Settings, input_file
from obnshear.qc.section import Section
from obnshear.qc.settings import PlotSettings
from obnshear.traces import check_finite, check_size
from obnshear.volume import Volume


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    p: str | None = input_file("With view=stack: the hydrophone, which is drawn beside the rest.")


def _sample(time: Axis, settings: PlotSettings) -> int:
    """That of a time slice."""
    sample = time.n // 2 if settings.time is None else round((settings.time - time.o) / time.d)
    if not 0 <= sample < time.n:
        raise ObnshearError(f"time={settings.time:g}: expected {time.o:g} to {time.values[-1]:g}")
    return sample


def _node_views(
    run: Run, readers: list[RsfReader], positions: list[RsfReader], titles: list[str], settings: PlotSettings
) -> list[list[Section]]:
    """For each file one view of the node, or all three."""
    from obnshear.qc.views import NodeViews

    first = readers[0]
    limits = {"node": first.nodes, "gather": first.header.size(3), "across": first.sizes[1]}
    for key, most in limits.items():
        if (getattr(settings, key) or 0) > most:
            raise ObnshearError(f"{key}={getattr(settings, key)}: {first.name} has only {most}")
    geometry, nodes = next(itertools.islice(geometries(positions, first), settings.node - 1, None)), []
    for reader in readers:
        check_size(reader.name, *reader.sizes[:2])
        check_alike(reader.header, first.header)
        # A pipe is read to its end, or the program that writes it would fail.
        for number in range(1, reader.nodes + 1):
            node = reader.read_node(run.scratch_folder)
            nodes += [node] * (number == settings.node)
    time = first.header.axis(1)
    time, sample = replace(time, label=time.label or "Axis 1"), _sample(time, settings)
    views = NodeViews(nodes[0], geometry, time, *(each and each - 1 for each in (settings.gather, settings.across)))
    zoom = settings.min1, settings.max1, settings.min2, settings.max2

    def view(name: str, node: Volume, title: str) -> Section:
        if name == "map":
            section = views.time_slice(node, sample, title)
            gained = section.data * abs(first.header.times[sample]) ** settings.tpow
            label = f"Slice at {time.values[sample]:g} {time.unit}".rstrip() + f"; {section.across.label.lower()}"
            section = replace(section, data=gained, across=replace(section.across, label=label))
        else:
            section = (views.line if name == "line" else views.crossline)(node, title)
            section = section.gained(settings.tpow).zoomed(*zoom)
        check_finite(title, section.data)
        return section

    one = settings.view or ("crossline" if settings.across else "line")
    names = ["line", "crossline", "map"] if settings.kind in ("node", "cube") else [one]
    return [[view(name, node, title) for name in names] for node, title in zip(nodes, titles, strict=False)]


def _what_is_held(reader: RsfReader, number: int) -> str:
    """By that trace of every gather."""
    axis = reader.header.axis(2)
    if axis.label == ALONG_THE_LINE:
        warn(f"the gathers start at different offsets, so trace {number} may be no one shot or offset; give offset=")
    if axis.label in ("", ALONG_THE_LINE):
        return f"Trace {number}"
    return f"{axis.label} {axis.values[number - 1]:g} {axis.unit}".rstrip()


def _slices(reader: RsfReader, title: str, settings: PlotSettings) -> list[Section]:
    """One section of a file, or three of a cube, read a gather at a time."""
    check_size(reader.name, *reader.sizes[:2])
    axes = [reader.header.axis(number) for number in (1, 2, 3)]
    if reader.gathers != axes[2].n:
        axes[2] = Axis(reader.gathers, 1.0, 1.0, "Gather")
    time, trace, line = (
        replace(axis, d=axis.d or 1.0, label=axis.label or f"Axis {n}") for n, axis in enumerate(axes, 1)
    )
    for key, value, most in (("gather", settings.gather, line.n), ("across", settings.across, trace.n)):
        if value and value > most:
            raise ObnshearError(f"{key}={value}: {reader.name} has only {most}")
    cube, sample = settings.kind == "cube", _sample(time, settings)
    wanted, crossing, level = (settings.gather or (line.n // 2 + 1 if cube else 1)) - 1, [], []
    # A pipe is read to its end, or the program that writes it would fail.
    for number in range(wanted + 1 if reader.in_file and not (cube or settings.across) else line.n):
        gather = reader.read_gather()
        crossing.append(gather[(settings.across or trace.n // 2 + 1) - 1].copy())
        level.append(gather[:, sample].copy())
        if number == wanted:
            along = Section(gather, time, trace, title).gained(settings.tpow)
    held = f"{_what_is_held(reader, settings.across)}; {line.label.lower()}" if settings.across else line.label
    other_order = Section(np.array(crossing), time, replace(line, label=held), title).gained(settings.tpow)
    times, traces, everything = (settings.min1, settings.max1), (settings.min2, settings.max2), (None, None)
    if cube:
        time_slice = Section(np.array(level).T * abs(reader.header.times[sample]) ** settings.tpow, line, trace, title)
        sections = [
            along.zoomed(*times, *traces),
            other_order.zoomed(*times, *everything),
            time_slice.zoomed(*everything, *traces),
        ]
    else:
        sections = [(other_order if settings.across else along).zoomed(*times, *traces)]
    for section in sections:
        check_finite(reader.name, section.data)
    return sections


def _work(run: Run) -> None:
    from obnshear.qc.panels import draw, encode

    settings = run.settings(PlotSettings)
    readers = [run.open(path) for path in (None, *run.files)]
    names = ["Input", *(Path(path).stem for path in run.files)]
    if settings.kind == "sheet":
        names[1:2] = ["Output"]
    titles = [readable(title) for title in (*settings.titles, *names[len(settings.titles) :])]
    positions, beside = open_positions(run), []
    by_offset = settings.across and run.path("offset") and not positions and settings.kind != "cube"
    if settings.view in ("shot", "offset", "stack") or by_offset:
        from obnshear.cli.acrossnodes import across_receivers

        hydrophone = (
            [run.gathers("p")] if run.path("p") and (settings.view, settings.kind) == ("stack", "panels") else []
        )
        found = across_receivers(run, readers + hydrophone, [*titles[: len(readers)], "P, scaled"], settings)
        files = [[each] for each in found[: len(readers)]]
        beside = [each.as_loud_as(found[0]) for each in found[len(readers) :]]
    elif positions:
        files = _node_views(run, readers, positions, titles, settings)
    elif settings.kind == "node" or settings.view or settings.node > 1:
        raise ObnshearError("kind=node, view= and node= need sx= and sy=, which are missing")
    else:
        files = [_slices(reader, title, settings) for reader, title in zip(readers, titles, strict=False)]
    sections = []
    for first, *others in zip(*files, strict=True):
        row = [first, *others] + ([first.minus(other) for other in others] if settings.diff else [])
        sections += [replace(each, title=title) for each, title in zip(row, titles, strict=False)] + row[len(titles) :]
    settings = replace(settings, columns=settings.columns or len(sections) + 1) if beside else settings
    run.outputs.file(None).write(
        encode(draw(sections + beside, replace(settings, title=readable(settings.title))), settings)
    )


program = Program(
    name="sfobnplot",
    summary="Draw gathers, spectra, loss curves and cubes as PNG or PDF, without a display.",
    usage="< z.rsf sfobnplot clean.rsf kind=sheet > sheet.png",
    notes="""
        The first input comes on stdin, and any others are named without a key. Gain and zoom come first, so spectra
        are those of what the window shows.

        panels: the inputs side by side at one clip. sheet: from an input and an output, both with their difference,
        their f-k and amplitude spectra, and the local similarity of output and difference. fk: f-k spectra on one
        scale. spectrum: amplitude spectra. trace: one trace of each input, and its spectrum. octave: each input in
        octave bands. curve: files written by curve=, or any of one trace. cube: three slices of each input, through
        the middle unless gather=, across= or time= moves them.

        With sx= and sy=, traces are placed by their shots' positions, and view= picks a line, a crossline or a time
        slice in map view. kind=node draws all three. They pass through the shot nearest the node unless gather= names
        a line, or across= a shot in it.

        view=shot and view=offset draw that shot, or its offset, on each receiver of the line through node=. view=stack
        draws each one's near offsets after moveout. With diff=y these are the report's displays. The last two need
        only offset=, and gather= then names the receiver.
    """,
    groups=(PlotSettings, Files, Positions, LineOffsets, NodeNames, TraceHeaders),
    work=_work,
    takes_files=True,
)
