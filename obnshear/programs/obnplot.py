"""sfobnplot: draw figures without a display."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from obnshear.cli.program import Program
from obnshear.cli.run import Run
from obnshear.errors import ObnshearError
from obnshear.gather import check_finite, check_size
from obnshear.io.header import Axis, readable
from obnshear.io.reader import RsfReader
from obnshear.qc.section import Section
from obnshear.qc.settings import PlotSettings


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
    cube = settings.kind == "cube"
    wanted, crossing, level = (settings.gather or (line.n // 2 + 1 if cube else 1)) - 1, [], []
    # A pipe is read to its end, or the program that writes it would fail.
    for number in range(wanted + 1 if reader.in_file and not (cube or settings.across) else line.n):
        gather = reader.read_gather()
        crossing.append(gather[(settings.across or trace.n // 2 + 1) - 1].copy())
        level.append(gather[:, time.n // 2].copy())
        if number == wanted:
            along = Section(gather, time, trace, title).gained(settings.tpow)
    other_order = Section(np.array(crossing), time, line, title).gained(settings.tpow)
    times, traces, everything = (settings.min1, settings.max1), (settings.min2, settings.max2), (None, None)
    if cube:
        time_slice = Section(
            np.array(level).T * abs(reader.header.times[time.n // 2]) ** settings.tpow, line, trace, title
        )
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
    from obnshear.qc.figures import draw, encode

    settings = run.settings(PlotSettings)
    if os.isatty(1):
        raise ObnshearError("stdout is a terminal; send the figure to a file")
    readers = [run.open(path) for path in (None, *run.files)]
    names = ["Input", *(Path(path).stem for path in run.files)]
    if settings.kind == "sheet":
        names[1:2] = ["Output"]
    titles = [readable(title) for title in (*settings.titles, *names[len(settings.titles) :])]
    files = [_slices(reader, title, settings) for reader, title in zip(readers, titles, strict=False)]
    sections = []
    for first, *others in zip(*files, strict=True):
        row = [first, *others] + ([first.minus(other) for other in others] if settings.diff else [])
        sections += [replace(each, title=title) for each, title in zip(row, titles, strict=False)] + row[len(titles) :]
    run.outputs.file(None).write(encode(draw(sections, replace(settings, title=readable(settings.title))), settings))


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
        the middle unless gather= or across= moves them.
    """,
    groups=(PlotSettings,),
    work=_work,
    takes_files=True,
)
