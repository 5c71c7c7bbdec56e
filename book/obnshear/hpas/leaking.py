"""The paper's noisy Z, from an elastic cable; and the parts of it that are scored."""

from dataclasses import replace

import numpy as np

from obnshear.io.header import Axis, Header
from obnshear.traces import Array


def late_gain(header: Header, sx: Array, depth: float) -> Array:
    """A t-gain that opens after the first arrivals, as (receivers, shots, time)."""
    first = np.hypot(sx.reshape(len(sx), -1, 1), depth) / 1400
    return header.times * ((header.times - first - 0.1) / 0.2).clip(0, 1)


def _axes(header: Header, receivers: int) -> list[Axis]:
    return [*(header.axis(number) for number in (1, 2, 3)), replace(header.axis(4), n=receivers)]


def with_converted(truth: Array, header: Header, horizontal: Array, sx: Array, depth: int) -> tuple[Array, list[Axis]]:
    """The `horizontal` leaks in after the first arrivals, more at wide angles, and as strongly as the signal."""
    late = late_gain(header, sx, depth)
    sine = sx.reshape(len(sx), -1, 1) / (1500 * header.times + 1)
    leak = horizontal * (late / header.times.clip(min=1e-3)) * np.tanh(5 * sine)
    return truth + leak * (truth * late).std() / (leak * late).std(), _axes(header, len(truth))


def reflections(data: Array, header: Header, sx: Array, depth: int) -> tuple[Array, list[Axis]]:
    return data * late_gain(header, sx, depth), _axes(header, len(data))


def receiver(data: Array, header: Header, number: int) -> tuple[Array, list[Axis]]:
    return data[[number]], _axes(header, 1)
