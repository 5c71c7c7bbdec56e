"""A SEG-Y file of its own for a field of sfjsr, which cannot pass for Z."""

import os
import struct
from collections.abc import Iterator

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis
from obnshear.segy.cards import new_text
from obnshear.segy.components import UNITS
from obnshear.segy.delivery import DEAD
from obnshear.segy.export import Target
from obnshear.segy.fields import HEADER_BYTES, Field
from obnshear.segy.labels import groups, labelled
from obnshear.segy.settings import FIELD_CODES, FORMATS
from obnshear.segy.timing import earlier
from obnshear.version import VERSION
from obnshear.volume import Volume

_MEANINGS = {
    "up": "UPGOING PRESSURE AT THE SEABED, BY PZ SUMMATION. UP + DOWN = HYDROPHONE.",
    "down": "DOWNGOING PRESSURE AT THE SEABED, BY PZ SUMMATION. UP + DOWN = HYDROPHONE.",
    "decon": "UPGOING FIELD DECONVOLVED BY THE DOWNGOING. TIME ZERO IS THE SEABED.",
}
_MOST_SAMPLES, _KEPT_BINARY, _OTHER_UNIT = 2**15 - 1, 60, -1


def _file_header(target: Target, field: str, time: Axis, unit: str) -> bytes:
    file, order = target.file, target.file.layout.order
    units = "NONE, A REFLECTIVITY" if field == "decon" else unit or "THOSE OF THE DELIVERED HYDROPHONE"
    sentences = [
        _MEANINGS[field],
        f"UNITS: {units}.",
        f"TRACE CODE (BYTE 29): {FIELD_CODES[field]}. THIS IS NO RECORDED COMPONENT.",
        f"MADE BY OBNSHEAR {VERSION} FROM {os.path.basename(file.path)!a}.",
        "THE OTHER TRACE HEADERS ARE THOSE OF ITS VERTICAL COMPONENT.",
        f"{time.n} IEEE SAMPLES AT {1e3 * time.d:g} MS FROM {1e3 * time.o:g} MS.",
        *(target.corrections.sentences(field != "decon") if target.corrections else ()),
    ]
    first = file.layout.label + 3200
    binary = bytearray(b"" if file.layout.is_su else b"".join(file.bytes_between(first, first + _KEPT_BINARY)))
    binary = binary.ljust(400, b"\0")
    revision = 1 + (order == "<")  # the first to allow that byte order
    for byte, code, value in (
        *((3213, "i", 0), (3217, "H", round(1e6 * time.d)), (3221, "H", time.n), (3225, "h", FORMATS["ieee"])),
        *((3297, "i", 0x01020304 * (revision == 2)), (3501, "B", revision), (3503, "h", 1)),
    ):
        struct.pack_into(order + code, binary, byte - 3201, value)
    return new_text(sentences, "SEG Y REV1" if revision == 1 else "SEG-Y_REV2.0") + bytes(binary)


def field_file(target: Target, data: Volume, field: str, time: Axis, unit: str) -> Iterator[bytes | memoryview]:
    """A trace for each of the `target`'s Z, in its order, on the `time` axis and in the `unit` of the `data`."""
    if max(time.n, 1e6 * time.d) > _MOST_SAMPLES:
        raise ObnshearError(f"field={field}: a trace header cannot hold {time.n} samples at {time.d:g} s")
    yield _file_header(target, field, time, unit)
    file, corrections, order, is_shifted = target.file, target.corrections, target.file.layout.order, field != "decon"
    code = {name: code for code, name in UNITS.items()}.get(unit, 0) if is_shifted else _OTHER_UNIT
    for block in file.blocks():
        if not len(traces := block[target.places[block] != DEAD]):
            continue
        headers, samples = file.read(traces, 0, HEADER_BYTES), data[divmod(target.places[traces], data.shape[1])]
        headers[:, 180:] *= not file.layout.is_su
        if corrections:
            corrections.amend_headers(file, target.first + traces, headers, is_shifted)
            delays = corrections.delays[target.first + traces] * is_shifted
            for alike in groups(labelled(delays)) if delays.any() else ():
                samples[alike] = earlier(samples[alike], delays[alike[0]] / time.d)
        values = {"trid": FIELD_CODES[field], "ns": time.n, "dt": 1e6 * time.d, "203": code}
        values |= {"delrt": 1e3 * time.o} | dict.fromkeys(("laga", "lagb", "trwf", "205", "209", "211", "215"), 0)
        for name, value in values.items():
            Field.named(name).put(headers, order, value)
        yield np.hstack([headers, samples.astype(order + "f4").view(np.uint8)]).data
