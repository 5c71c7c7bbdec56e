"""What an import understands of a delivery, in words and as a map, from the headers alone."""

import io
import math
from collections.abc import Sequence

import numpy as np

from obnshear.io.header import Axis, readable
from obnshear.segy.arrangement import Arrangement
from obnshear.segy.components import CODE_NAMES
from obnshear.segy.delivery import DEAD
from obnshear.segy.file import SegyFile
from obnshear.segy.positions import PositionReader, position_fields
from obnshear.segy.settings import SegySettings
from obnshear.volume import spread

_MOST_TRACES = 2_000_000  # whose headers take about a gigabyte
_MAPPED_TRACES, _LISTED_CODES = 100_000, 12
_KINDS = {
    "carpet": "ocean-bottom nodes under lines of shots",
    "track": "ocean-bottom nodes under circles or crossing lines of shots",
    "stack": "a stacked cube",
    "streamer": "streamer shots",
    "gathers": "plain gathers",
}

Facts = list[tuple[str, str]]


def leading(files: Sequence[SegyFile]) -> Sequence[SegyFile]:
    """As many as can be arranged in bounded memory, and at least one."""
    return files[: max(1, int((np.cumsum([each.layout.traces for each in files]) <= _MOST_TRACES).sum()))]


def _in_bytes(size: int) -> str:
    power = min(int(math.log10(size or 1)) // 3, 4)
    return f"{size / 1000**power:,.1f} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def about_files(files: Sequence[SegyFile]) -> Facts:
    traces, size = sum(each.layout.traces for each in files), sum(each.size for each in files)
    formats = " and ".join(sorted({each.codec.name for each in files}))
    facts = [("Files", f"{len(files):,} of {_in_bytes(size)} in all, with {traces:,} traces of {formats}")]
    if (count := len(leading(files))) < len(files):
        facts.append(("Read", f"the first {count:,} files; the map samples them all"))
    return facts


def _codes(arranged: Arrangement) -> str:
    key = arranged.settings.compkey or "trid"
    codes, counts = (each.tolist() for each in np.unique(arranged.components["z"].delivery[key], return_counts=True))
    named = [
        f"{code}{f' ({CODE_NAMES[code]})' if code in CODE_NAMES and (key == 'trid' or code > 10) else ''}: {count:,}"
        for code, count in zip(codes[:_LISTED_CODES], counts, strict=False)
    ]
    return f"traces by {key} are {', '.join(named)}" + ", ..." * (len(codes) > _LISTED_CODES)


def _range(axis: Axis) -> str:
    return f"{axis.o:.10g} to {axis.values[-1]:.10g} by {axis.d:.6g} {axis.unit}".strip()


def _spacing(arranged: Arrangement) -> str:
    spread_out = arranged.spread
    if spread_out.points is None:
        axes = [
            each
            for each in (spread_out.axis, *spread_out.above)
            if each and each.label not in ("Shot", "Cable", "Gather")
        ]
        return "; ".join(f"{each.label.lower()} {_range(each)}" for each in axes) or "uneven or unknown"
    points = np.where(spread_out.table != DEAD, spread_out.points, np.nan)
    steps = np.diff(points, axis=2)
    # Only that part of the step from line to line counts which is across them.
    across = (np.diff(points, axis=1)[..., 1:] * np.exp(-1j * np.angle(steps[:, 1:]))).imag
    sizes = {"shots": steps, "lines": across if arranged.settings.arrange == "carpet" else across[:0]}
    found = {name: np.abs(each[np.isfinite(each)]) for name, each in sizes.items()}
    words = [f"{name} {np.median(each):.1f} m apart" for name, each in found.items() if each.size]
    return ", ".join([*words, f"offsets from {np.nanmin(np.abs(points)):.0f} to {np.nanmax(np.abs(points)):.0f} m"])


def about_arrangement(arranged: Arrangement, time: Axis) -> Facts:
    settings, table = arranged.settings, arranged.tables["z"]
    words = [f"{name}={','.join(fields)}" for name in ("key", "sort") if (fields := getattr(settings, name))]
    words += ["sx= sy="] * (arranged.spread.points is not None)
    return [
        ("Kind", _KINDS[settings.arrange] + f" ({' '.join(words)})" * bool(words)),
        ("Components", _codes(arranged)),
        ("Size", f"{arranged.sizes}; {(table == DEAD).mean():.1%} of those are dead"),
        ("Spacing", _spacing(arranged)),
        (time.label, f"{time.n} samples, {_range(time)}"),
        ("Output", f"{_in_bytes(4 * math.prod(table.shape) * time.n)} for each component"),
    ]


def as_text(facts: Facts) -> bytes:
    """File names and header text stay on their own line."""
    lines = (
        f"{name + ':':12}{''.join(each if each.isprintable() else ' ' for each in readable(text))}\n"
        for name, text in facts
    )
    return "".join(lines).encode("utf-8", "replace")


def _ends(files: Sequence[SegyFile], settings: SegySettings) -> list[np.ndarray]:
    """The sources and receivers of a sample of all the traces, at random since shots and components recur."""
    reader, rng, found = PositionReader(settings), np.random.default_rng(0), []
    for file in (files[number] for number in spread(len(files), _MAPPED_TRACES // 16)):
        count = min(file.layout.traces, max(16, _MAPPED_TRACES // len(files)))
        traces = np.sort(rng.choice(file.layout.traces, count, replace=False))
        found.append(
            reader.read(file.fields(position_fields(file.layout, settings), traces), file.layout, lambda _: None)
        )
    ends = (np.concatenate([getattr(each, name) for each in found]) for name in ("source", "receiver"))
    return [np.unique(each[np.isfinite(each)]) for each in ends]


def draw_map(files: Sequence[SegyFile], settings: SegySettings, arranged: Arrangement | None) -> bytes:
    """A PNG of the shots and receivers; or of the live traces, if there are no such coordinates."""
    from matplotlib.figure import Figure

    axes = (figure := Figure((7, 6.5), layout="constrained")).subplots()
    settings = arranged.settings if arranged else settings
    sources, receivers = _ends(files, settings) if settings.arrange != "stack" else [np.zeros(0)] * 2
    if len(sources) or len(receivers):
        ends = {"Shots": (sources, "tab:blue", "."), "Receivers": (receivers, "tab:red", "v")}
        for name, (points, colour, marker) in sorted(ends.items(), key=lambda item: -len(item[1][0])):
            size = float(np.clip(150 / math.sqrt(len(points) or 1), 1, 7))
            axes.plot(points.real, points.imag, marker, color=colour, ms=size, mew=0, label=name)
        axes.set(xlabel="East (m)", ylabel="North (m)")
        axes.set_aspect("equal", "datalim")
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, markerscale=2)
    elif arranged:
        live = (arranged.tables["z"] != DEAD).reshape(-1, arranged.tables["z"].shape[-1])
        along = arranged.spread.axis or Axis(live.shape[1], 1.0, 1.0, "Trace")
        across = arranged.above[0] if len(arranged.above) == 1 else Axis(len(live), 1.0, 1.0, "Gather")
        left, right, bottom, top = (each.o + each.d * at for each in (along, across) for at in (-0.5, each.n - 0.5))
        axes.imshow(live, "Blues", vmin=0, vmax=1.5, aspect="auto", origin="lower", extent=(left, right, bottom, top))
        axes.set(xlabel=along.label, ylabel=across.label, title="Live traces")
    else:
        axes.set(title="The headers hold no coordinates")
    figure.savefig(picture := io.BytesIO(), format="png", dpi=110)
    return picture.getvalue()
