"""Inputs of other sizes."""

from dataclasses import replace

import numpy as np

from obnshear.io.header import Axis, Header
from obnshear.traces import Array


def repeated(data: Array, header: Header, gathers: int = 1, traces: int = 1) -> tuple[Array, list[Axis]]:
    time, across, along = (header.axis(number) for number in (1, 2, 3))
    return np.tile(data, (gathers, traces, 1)), [
        time,
        replace(across, n=traces * across.n),
        replace(along, n=gathers * along.n),
    ]


def line_of_nodes(data: Array, header: Header, gathers: int) -> tuple[Array, list[Axis]]:
    """Over flat layers every node records the same. A slightly other gain makes sfobnmix give each its own noise."""
    copies, axes = repeated(data, header, gathers)
    return copies * np.linspace(1.01, 1.05, gathers)[:, None, None], axes


def corner(data: Array, header: Header, traces: int, samples: int, step: int) -> tuple[Array, list[Axis]]:
    """The middle traces of one gather, with every `step`-th of their first samples."""
    first, time = (data.shape[1] - traces) // 2, header.axis(1)
    axes = [replace(time, n=samples, d=step * time.d), replace(header.axis(2), n=traces)]
    return data[0, first : first + traces, : samples * step : step], axes


def more_nodes(data: Array, header: Header, copies: int) -> tuple[Array, list[Axis]]:
    """The nodes of one line each, over and over."""
    return np.tile(data, (copies, 1, 1)), [*(header.axis(number) for number in (1, 2, 3)), Axis(copies * len(data))]
