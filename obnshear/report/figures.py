"""The report's figures, as PNG: a node's receiver gather, and the displays along its receiver line."""

import io
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from obnshear.io.header import Axis
from obnshear.qc import drawing
from obnshear.qc.receiverline import SAME_SHOT
from obnshear.qc.section import Section
from obnshear.report.packing import OFFSETS, display_clip, unpack
from obnshear.report.survey import Node
from obnshear.traces import Array

_VERSIONS = "Before", "After", "Difference"
_FEWEST_NODES, _COLOURS = 3, 32


@dataclass(frozen=True)
class Display:
    kind: str
    title: str
    panels: dict[str, bytes]
    """By name: "before", "after" and "difference"; and "p" or "spectra" beside them."""


def _panel() -> Axes:
    """All have their axes in one place, so that two can flicker."""
    return Figure(figsize=(4.2, 5.4), dpi=140).add_axes((0.15, 0.09, 0.8, 0.85))


def _png(axes: Axes) -> bytes:
    assert isinstance(axes.figure, Figure)
    (canvas := FigureCanvasAgg(axes.figure)).draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(file := io.BytesIO(), "png")
    return file.getvalue()


def _drawn(section: Section, clip: float) -> bytes:
    drawing.image(axes := _panel(), replace(section, title=f"{section.title} (clip {clip:.2g})"), -clip, clip)
    return _png(axes)


def _at_one_clip(sections: Sequence[Section], clip: float) -> dict[str, bytes]:
    return {each.title.lower(): _drawn(each, clip) for each in sections}


def _spectra(pictures: dict[str, Any]) -> bytes:
    axes, levels = _panel(), np.array(pictures["spectra"], float)
    frequencies = (np.arange(levels.shape[1]) + 0.5) * pictures["nyquist"] / levels.shape[1]
    for level, name, colour in zip(levels, _VERSIONS, ("0.6", "C0", "C3"), strict=True):
        axes.plot(frequencies, level, colour, label=name, linewidth=1.2)
    axes.set(xlim=(0, 1.1 * frequencies[levels[0] > -50].max(initial=frequencies[0])), ylim=(-60, 3))
    axes.set(title="Spectra", xlabel="Frequency (Hz)", ylabel="Power (dB)")
    axes.legend(loc="lower left")
    return _png(axes)


def _time(pictures: dict[str, Any], samples: int) -> Axis:
    return Axis(samples, float(pictures.get("start", 0)), float(pictures["dt"]), "Time", "s")


def receiver_gather(node: Node) -> Display:
    pictures = node.pictures()["pictures"]
    line = unpack(pictures["line"])
    places = np.array(pictures.get("offsets") or 1 + np.arange(line.shape[1]), float)
    label, unit = ("Inline offset", "m") if "offsets" in pictures else ("Trace", "")
    time, live = _time(pictures, line.shape[2]), np.isfinite(places)
    sections = [
        Section.placed(each[live], time, places[live], label, name, unit)
        for name, each in zip(_VERSIONS, line, strict=True)
    ]
    panels = _at_one_clip(sections, float(pictures["line"]["clip"])) | {"spectra": _spectra(pictures)}
    return Display("gather", "The nearest line of shots", panels)


def _shared_shot(nodes: Sequence[Node]) -> tuple[str, list[str]]:
    """Of the shots that most of them kept, the nearest to their middle: in words, and by each one's name for it."""
    kept = [{name: complex(*map(float, name.split())) for name in node.shots if name != "middle"} for node in nodes]
    if not (counts := Counter(place for each in kept for place in each.values())):
        return "The middle trace of each gather", ["middle"] * len(nodes)
    middle = np.nanmean([node.place for node in nodes])
    shot = max(counts, key=lambda each: (counts[each], -abs(each - middle)))
    names = [next((name for name, place in each.items() if abs(place - shot) < SAME_SHOT), "") for each in kept]
    return f"The shot at {shot.real:.0f} east, {shot.imag:.0f} north", names


def along_line(nodes: Sequence[Node], places: Array, label: str, unit: str) -> Iterator[Display]:
    """Of the `nodes` at these `places`: a shot gather, a common-offset section and their stacks, as far as kept."""
    records = [node.pictures() for node in nodes]
    sections = [each.get("sections", {}) for each in records]

    def side_by_side(packed: list[Any]) -> list[Section]:
        """Each row of what the nodes kept, on the time axis of the first. A node without any is a dead trace."""
        if len(known := [number for number, each in enumerate(packed) if each]) < _FEWEST_NODES:
            return []
        time = _time(records[known[0]]["pictures"], (first := unpack(packed[known[0]])).shape[1])
        data = np.zeros((len(first), len(packed), time.n))
        for number, rows in ((each, unpack(packed[each])) for each in known):
            times = _time(records[number]["pictures"], rows.shape[1]).values
            data[:, number] = [np.interp(time.values, times, each, 0, 0) for each in rows]
        return [replace(Section.placed(each, time, places, label, "P", unit), are_receivers=True) for each in data]

    shot, names = _shared_shot(nodes)
    offset = max(map(str, OFFSETS), key=lambda metres: sum(metres in each for each in sections))
    for kind, title, packed in (
        ("shot", shot, [each.get("shots", {}).get(name) for each, name in zip(records, names, strict=True)]),
        ("offset", f"An offset of {offset} m", [each.get(offset) for each in sections]),
        ("stack", "The stack of each receiver's near offsets", [each.get("stack") for each in sections]),
    ):
        if pair := side_by_side(packed):
            versions = pair[0].data + pair[1].data, pair[0].data, pair[1].data
            three = [replace(pair[0], data=data, title=name) for name, data in zip(_VERSIONS, versions, strict=True)]
            beside = side_by_side([each.get("stack_p") for each in sections]) if kind == "stack" else []
            panels = _at_one_clip(three, display_clip(versions[0]))
            panels |= _at_one_clip(beside, display_clip(beside[0].data)) if beside else {}
            yield Display(kind, title, panels)
