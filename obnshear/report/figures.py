"""The figures of one node in the report, as PNG."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obnshear.report.packing import unpack
from obnshear.report.survey import Node
from obnshear.traces import Array

_VERSIONS = "Before", "After", "Difference"
_MOST_NODES, _FEWEST_NODES = 80, 3


def _panel(title: str, across: str, down: str) -> tuple[Figure, Axes]:
    """All have their axes in one place, so that two can flicker."""
    figure = Figure(figsize=(3.2, 4.6), dpi=110)
    axes = figure.add_axes((0.19, 0.11, 0.78, 0.82), title=title, xlabel=across, ylabel=down)
    return figure, axes


def _png(figure: Figure) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png", metadata={"Software": None})
    return file.getvalue()


def _section(data: Array, clip: float, dt: float, title: str, across: str) -> bytes:
    figure, axes = _panel(title, across, "Time (s)")
    extent = 0.5, len(data) + 0.5, dt * data.shape[1], 0
    axes.imshow(data.T, cmap="gray_r", vmin=-clip, vmax=clip, aspect="auto", extent=extent, interpolation="nearest")
    return _png(figure)


def _spectra(pictures: dict[str, Any]) -> bytes:
    figure, axes = _panel("Spectra", "Frequency (Hz)", "Power (dB)")
    levels = np.array(pictures["spectra"], float)
    frequencies = (np.arange(levels.shape[1]) + 0.5) * pictures["nyquist"] / levels.shape[1]
    for level, name, colour in zip(levels, _VERSIONS, ("0.6", "C0", "C3"), strict=True):
        axes.plot(frequencies, level, colour, label=name, linewidth=1.2)
    axes.set(xlim=(0, 1.1 * frequencies[levels[0] > -50].max(initial=frequencies[0])), ylim=(-60, 3))
    axes.legend(fontsize="small", loc="lower left")
    return _png(figure)


def _place(node: Node) -> complex:
    return complex(node.numbers.get("x", node.numbers.get("node", 0)), node.numbers.get("y", 0))


def _shot_order(node: Node, sharers: dict[str, list[Node]], dt: float) -> dict[str, bytes]:
    """One shot as the nodes around this one recorded it: of its shots that enough of them kept, the nearest."""

    def distance(shot: str) -> float:
        return 0.0 if shot == "middle" else abs(complex(*map(float, shot.split())) - _place(node))

    shot = min(node.shots, key=lambda each: (-min(len(sharers[each]), _MOST_NODES), distance(each)), default=None)
    if shot is None or len(sharers[shot]) < _FEWEST_NODES:
        return {}
    around = sorted(sharers[shot], key=lambda each: abs(_place(each) - _place(node)))[:_MOST_NODES]
    origin = 0j if shot == "middle" else complex(*map(float, shot.split()))
    around.sort(key=lambda each: abs(_place(each) - origin))
    packed = [each.pictures()["shots"][shot] for each in around]
    traces = [unpack(each) / (each["clip"] or 1) for each in packed]
    both = np.stack([each[:, : min(trace.shape[1] for trace in traces)] for each in traces], 1)
    own = 1 + next(number for number, each in enumerate(around) if each is node)
    across = f"Nodes{' by offset' * (shot != 'middle')}; this is {own}"
    return {
        "shot": _section(both[0], 0.5, dt, "One shot: after", across),
        "shot_noise": _section(both[1], 0.5, dt, "One shot: difference", across),
    }


def sharers_of(nodes: Sequence[Node]) -> dict[str, list[Node]]:
    """For each shot, the nodes that kept a trace of it."""
    sharers: dict[str, list[Node]] = {}
    for node in nodes:
        for shot in node.shots:
            sharers.setdefault(shot, []).append(node)
    return sharers


def node_figures(node: Node, sharers: dict[str, list[Node]]) -> dict[str, bytes]:
    """By name: "before", "after", "difference", "spectra", and if it has neighbours "shot" and "shot_noise"."""
    pictures = node.pictures()["pictures"]
    line, clip, dt = unpack(pictures["line"]), pictures["line"]["clip"], pictures["dt"]
    figures = {
        name.lower(): _section(each, clip, dt, name, "Shots of the nearest line")
        for name, each in zip(_VERSIONS, line, strict=True)
    }
    return figures | {"spectra": _spectra(pictures)} | _shot_order(node, sharers, dt)
