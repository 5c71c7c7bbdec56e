"""Parameters of the measures and the figures."""

from dataclasses import dataclass

from obnshear.params import HIGHEST, LONGEST, MOST_NEIGHBOURS, Settings, param


@dataclass(frozen=True, kw_only=True)
class LocalSettings(Settings):
    tpow: float = param(0.0, "Gain the data by time to this power first.", least=0, most=10)
    rect1: int = param(20, "Smoothing radius of local measures in time.", unit="samples", least=1, most=10000)
    rect2: int = param(10, "Smoothing radius of local measures across traces.", unit="traces", least=1, most=10000)


@dataclass(frozen=True, kw_only=True)
class QcSettings(LocalSettings):
    format: str = param("table", "The form of the numbers. list has one a line.", choices=("table", "list", "json"))
    maxlag: float = param(0.4, "The longest lag of the correlation panels.", unit="s", above=0, most=LONGEST)
    neighbours: int = param(
        0,
        "With p= and input=: take signal_kept from the input of up to this many nearest other receivers.",
        least=0,
        most=MOST_NEIGHBOURS,
    )
    skip: int | None = param(
        None,
        "Pass over this many nearest receivers, whose noise the result has taken in. Default: the neighbours= of "
        "sfobnsub, from the header.",
        least=0,
        most=10**6,
    )


@dataclass(frozen=True, kw_only=True)
class PlotSettings(LocalSettings):
    kind: str = param(
        "panels",
        "What to draw.",
        choices=("panels", "sheet", "fk", "spectrum", "trace", "octave", "curve", "cube", "node"),
    )
    format: str = param("png", "The file format.", choices=("png", "pdf"))
    title: str = param("", "A title over the whole figure.")
    titles: tuple[str, ...] = param((), "A title for each input, then for each difference. Default: the file names.")
    clip: float | None = param(None, "The amplitude drawn as black or white. Default: from pclip.", above=0, most=1e300)
    pclip: float = param(99.0, "Clip at this percentile of the first input.", above=0, most=100)
    same: bool = param(True, "One clip for all inputs. n gives each its own, for data in different units.")
    allpos: bool = param(False, "The data are positive, as a similarity is: draw 0 to clip in colour.")
    diff: bool = param(False, "Also draw the first input minus each other one.")
    columns: int | None = param(None, "Panels in a row. Default: up to five.", least=1, most=100)
    gather: int | None = param(
        None,
        "Which gather to draw, counted from 1. Default: the first, or with sx= the line nearest the node.",
        least=1,
        most=10**8,
    )
    across: int | None = param(
        None, "Draw this trace of every gather instead; with offset=, those at its offset.", least=1, most=2**25
    )
    node: int = param(1, "With sx=: which node, counted from 1.", least=1, most=10**8)
    view: str | None = param(
        None,
        "With sx=: what to draw of it, or along its receiver line. Default: a line, or with across= a crossline.",
        choices=("line", "crossline", "map", "shot", "offset", "stack"),
    )
    time: float | None = param(
        None, "The time of a time slice, in the units of the header. Default: the middle.", least=-1e15, most=1e15
    )
    trace: int | None = param(None, "trace: which one, counted from 1. Default: the middle one.", least=1, most=2**25)
    min1: float | None = param(
        None, "Start of the zoom window on axis 1, in the units of the header.", least=-1e15, most=1e15
    )
    max1: float | None = param(None, "End of the zoom window on axis 1.", least=-1e15, most=1e15)
    min2: float | None = param(None, "Start of the zoom window on axis 2.", least=-1e15, most=1e15)
    max2: float | None = param(None, "End of the zoom window on axis 2.", least=-1e15, most=1e15)
    fmax: float | None = param(
        None, "The highest frequency of spectra. Default: where the data end.", unit="Hz", above=0, most=HIGHEST
    )
    dpi: int = param(130, "Resolution.", unit="dots an inch", least=20, most=1200)
