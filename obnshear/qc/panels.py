"""Whole figures, drawn without a display."""

import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obnshear.errors import ObnshearError
from obnshear.qc import drawing
from obnshear.qc.maps import local_similarity
from obnshear.qc.section import Section, caption
from obnshear.qc.settings import PlotSettings

_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "font.size": 9, "axes.titlesize": 10, "pdf.fonttype": 42}
_PANEL_INCHES, _MAP_INCHES = (2.7, 4.2), (3.6, 3.2)

Sections = Sequence[Section]


def _grid(count: int, columns: int | None, inches: tuple[float, float] = _PANEL_INCHES) -> tuple[Figure, list[Axes]]:
    rows = -(-count // (columns or 5))
    columns = min(columns or -(-count // rows), count)
    figure = Figure((inches[0] * columns + 0.9, inches[1] * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _images(axes: Sequence[Axes], sections: Sections, settings: PlotSettings) -> None:
    for panel, section in zip(axes, sections, strict=True):
        clip = settings.clip or drawing.percentile_clip(
            (sections[0] if settings.same else section).data, settings.pclip
        )
        mark = drawing.image(panel, section, *((0, clip, "magma") if settings.allpos else (-clip, clip)))
    if settings.same:
        axes[0].figure.colorbar(mark, ax=list(axes), shrink=0.5, pad=0.01)


def _fk_images(axes: Sequence[Axes], sections: Sections, settings: PlotSettings) -> None:
    fmax = settings.fmax or drawing.highest_frequency(sections[0])
    spectra = [drawing.fk_spectrum(section, fmax) for section in sections]
    for panel, spectrum in zip(axes, spectra, strict=True):
        level = spectrum.data - (spectra[0] if settings.same else spectrum).data.max()
        mark = drawing.image(panel, replace(spectrum, data=level), -drawing.SPECTRUM_RANGE_DB, 0, "viridis")
    axes[0].figure.colorbar(mark, ax=list(axes), shrink=0.6, pad=0.01, label="dB")


def _drop_repeated_labels(axes: Sequence[Axes], sections: Sections) -> None:
    for panel, section in zip(axes, sections, strict=True):
        if section.down == sections[0].down and (place := panel.get_subplotspec()) and not place.is_first_col():
            panel.set_ylabel("")
            panel.tick_params(labelleft=False)


def _panels(sections: Sections, settings: PlotSettings) -> Figure:
    inches = _MAP_INCHES if sections[0].is_map else _PANEL_INCHES
    if settings.diff and len(sections) > 3 and not settings.columns:  # each difference under its output
        inputs = (len(sections) + 1) // 2
        figure, axes = _grid(2 * inputs, inputs, inches)
        axes.pop(inputs).remove()
    else:
        inputs, (figure, axes) = 0, _grid(len(sections), settings.columns, inches)
    (_fk_images if settings.kind == "fk" else _images)(axes, sections, settings)
    _drop_repeated_labels(axes[:inputs] + axes[inputs + 1 :], [*sections[:inputs], *sections[inputs + 1 :]])
    return figure


def _sheet(sections: Sections, settings: PlotSettings) -> Figure:
    if len(sections) != 2:
        raise ObnshearError(f"kind=sheet found {len(sections)} inputs, expected the input and the output")
    before, after = sections
    three = [before, after, replace(before.minus(after), title="Difference")]
    figure = Figure((13, 7.6), layout="constrained")
    top, bottom = figure.subplots(2, 4, height_ratios=[3, 2]).tolist()
    _images(top[:3], three, settings)
    _fk_images(bottom[:3], [replace(each, title="") for each in three], settings)
    similarity = local_similarity(after.data, three[2].data, (settings.rect2, settings.rect1))
    mark = drawing.image(top[3], replace(before, data=similarity, title="Local similarity"), 0, 1, "magma")
    figure.colorbar(mark, ax=top[3], shrink=0.5, pad=0.02)
    drawing.spectra(bottom[3], three, settings.fmax)
    _drop_repeated_labels(top[:3] + bottom[:3], 2 * three)
    return figure


def _spectrum(sections: Sections, settings: PlotSettings) -> Figure:
    figure, (axes,) = _grid(1, 1, (6, 3.5))
    drawing.spectra(axes, sections, settings.fmax)
    return figure


def _trace(sections: Sections, settings: PlotSettings) -> Figure:
    count = min(section.across.n for section in sections)
    number = (settings.trace or count // 2 + 1) - 1
    if number >= count:
        raise ObnshearError(f"trace={settings.trace}: expected at most {count}")
    traces = [replace(section, data=section.data[number : number + 1]) for section in sections]
    figure, (wiggles, spectra) = _grid(2, 1, (8, 2.6))
    drawing.overlay(wiggles, [(each.down.values, each.data[0]) for each in traces], traces)
    across = sections[0].across
    wiggles.set(
        xlabel=caption(traces[0].down), ylabel="Amplitude", title=f"{caption(across)} = {across.values[number]:g}"
    )
    drawing.spectra(spectra, traces, settings.fmax)
    return figure


def _octave(sections: Sections, settings: PlotSettings) -> Figure:
    """One row for each input and one column for each band, with one clip in a column."""
    fmax = settings.fmax or drawing.highest_frequency(sections[0])
    centres = [2.0**power for power in range(1, 20) if 2.0**power <= max(fmax / 1.5, 2)][-7:]
    columns = [list(sections)] + [
        [replace(each, data=drawing.octave(each, centre), title=f"{centre:g}–{2 * centre:g} Hz") for each in sections]
        for centre in centres
    ]
    figure, axes = _grid(len(sections) * len(columns), len(columns), (1.9, 2.8))
    for number, column in enumerate(columns):
        clip = settings.clip or drawing.percentile_clip(column[0].data, settings.pclip)
        for panel, section in zip(axes[number :: len(columns)], column, strict=True):
            drawing.image(panel, section, -clip, clip)
    _drop_repeated_labels(axes, [each for each in sections for _ in columns])
    return figure


def _curve(sections: Sections, settings: PlotSettings) -> Figure:
    figure, (axes,) = _grid(1, 1, (6, 3.5))
    # A curve file repeats its last values to fill its axis.
    curves = [each.data[:, : max(np.flatnonzero(np.diff(each.data).any(0)), default=0) + 2] for each in sections]
    drawing.overlay(
        axes,
        [(each.down.values[: curve.shape[1]], curve[0]) for each, curve in zip(sections, curves, strict=True)],
        sections,
    )
    held_out = [
        (line, curve[-1]) for line, curve in zip(axes.lines, curves, strict=True) if (curve[0] != curve[-1]).any()
    ]
    for line, values in held_out:
        axes.plot(line.get_xdata(), values, "--", linewidth=1, color=line.get_color())
    is_loss = sections[0].across.n == 2
    axes.set(
        xlabel=caption(sections[0].down),
        ylabel=("Loss" if is_loss else "Amplitude") + " (dashed: held-out)" * bool(held_out),
    )
    axes.set_yscale("log" if is_loss and all(curve.min() > 0 for curve in curves) else "linear")
    return figure


def _cube(sections: Sections, settings: PlotSettings) -> Figure:
    """`sections` holds the inputs' first slices, then their second, then their third."""
    count = len(sections) // 3
    figure, axes = _grid(
        len(sections), count if count > 1 else 3, (2.8, 2.8) if settings.kind == "cube" else (3.4, 2.9)
    )
    _images(axes, sections, settings)
    return figure


_KINDS = {
    "panels": _panels,
    "fk": _panels,
    "sheet": _sheet,
    "spectrum": _spectrum,
    "trace": _trace,
    "octave": _octave,
    "curve": _curve,
    "cube": _cube,
    "node": _cube,
}


def draw(sections: Sections, settings: PlotSettings) -> Figure:
    with matplotlib.rc_context(_STYLE):
        figure = _KINDS[settings.kind](sections, settings)
        if settings.title:
            figure.suptitle(settings.title, fontsize=11)
    return figure


def encode(figure: Figure, settings: PlotSettings) -> bytes:
    file = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure.savefig(file, format=settings.format, dpi=settings.dpi)
    return file.getvalue()
