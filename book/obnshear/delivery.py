"""Write SEG-Y as a contractor might, for the chapters that read it."""

from collections.abc import Iterable, Mapping

import numpy as np

from obnshear.segy.components import STANDARD_CODES
from obnshear.segy.samples import to_ibm

_FIELDS = {"fldr": (9, 4), "trid": (29, 2), "scalco": (71, 2), "sx": (73, 4), "sy": (77, 4), "gx": (81, 4)}
_FIELDS |= {"gy": (85, 4), "ns": (115, 2), "dt": (117, 2)}
ORIGIN = 452_000 + 6_781_000j

Shots = tuple[complex, np.ndarray, Mapping[str, np.ndarray]]
"""A node's place, those of some shots, and their (shots, time) by component. Places are east + i north, in metres."""


def write_segy(path: str, parts: Iterable[Shots], dt: float, samples: int) -> None:
    """In IBM floats, with the components of each shot together."""
    header = np.dtype(
        {
            "names": list(_FIELDS),
            "formats": [f">i{width}" for _, width in _FIELDS.values()],
            "offsets": [first - 1 for first, _ in _FIELDS.values()],
            "itemsize": 240,
        }
    )
    binary, fired = np.zeros(200, ">i2"), 0
    binary[[8, 10, 12]] = round(1e6 * dt), samples, 1
    with open(path, "wb") as file:
        file.write("C 1 MODELLED BY OBNSHEAR".ljust(3200).encode("cp037") + binary.tobytes())
        for node, shots, components in parts:
            traces = np.zeros((len(shots), len(components)), [("header", header), ("samples", ">u4", samples)])
            source, receiver = np.round(100 * (ORIGIN + shots[:, None])), np.round(100 * (ORIGIN + node))
            numbers, codes = fired + 1 + np.arange(len(shots))[:, None], [STANDARD_CODES[name] for name in components]
            values = numbers, codes, -100, source.real, source.imag, receiver.real, receiver.imag, samples, binary[8]
            for name, value in zip(_FIELDS, values, strict=True):
                traces["header"][name] = value
            traces["samples"], fired = to_ibm(np.stack(list(components.values()), 1)), fired + len(shots)
            file.write(traces.tobytes())


def write_carpets(path: str, nodes: int, lines: int) -> None:
    """Random samples under lines of 200 shots, which are sailed in turns east and west."""
    noise = dict(zip("pzxy", np.random.default_rng(0).normal(size=(4, 200, 2000)).astype("f4"), strict=True))
    parts = (
        (300.0 * node, 25.0 * np.arange(200)[:: (-1) ** line] + 50j * line, noise)
        for node in range(nodes)
        for line in range(lines)
    )
    write_segy(path, parts, 0.002, 2000)
