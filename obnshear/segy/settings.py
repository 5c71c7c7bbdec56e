"""How SEG-Y is to be read and arranged. sfobnimport stamps these on its outputs, and sfobnexport reads them back."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from obnshear.errors import ObnshearError
from obnshear.params import Settings, param

FORMATS = {
    "ibm": 1,
    "int32": 2,
    "int16": 3,
    "ieee": 5,
    "double": 6,
    "int24": 7,
    "int8": 8,
    "int64": 9,
    "uint32": 10,
    "uint16": 11,
    "uint64": 12,
    "uint24": 15,
    "uint8": 16,
}
"""With their codes in the binary header."""
FIELD_CODES = {"up": 101, "down": 102, "decon": 103}
"""The trace codes of sfjsr's fields, which the standard leaves to us."""
FIELD_KEY = "obn_field"
"""Names one in an RSF header."""
COORDINATES = "sx", "sy", "gx", "gy"
OF_NODES = "carpet", "track"


def field_name(path: str, field: str) -> str:
    return f"{os.path.splitext(path)[0]}-{field}.sgy"


def _code(help: str) -> int | None:
    return param(None, help, least=-(2**32), most=2**32)


@dataclass(frozen=True, kw_only=True)
class Codes(Settings):
    trid: int | None = _code("The code of stdout's component; alone, 0 takes all traces. Default: 12, or 15.")
    xtrid: int | None = _code("The code of x=. Default: 14, or 17.")
    ytrid: int | None = _code("The code of y=. Default: 13, or 16.")
    ptrid: int | None = _code("The code of p=. Default: 11.")

    def __getitem__(self, component: str) -> int | None:
        return {"z": self.trid, "x": self.xtrid, "y": self.ytrid, "p": self.ptrid}[component]


@dataclass(frozen=True, kw_only=True)
class Placing(Settings):
    """What finds a trace's place from its header."""

    arrange: str = param(
        "auto",
        "How to place the traces: one after another, by inline and crossline, or by cable and channel. With sx=, on "
        "parallel lines or along the boat's track. auto goes by the headers.",
        choices=("auto", "gathers", "stack", "streamer", *OF_NODES),
    )
    key: tuple[str, ...] = param(
        (), "Header fields that identify a gather. Default: iline for a stack, fldr for streamers, gx,gy with sx=."
    )
    sort: tuple[str, ...] = param(
        (), "Header fields to order a gather's traces by. Default: xline for a stack, tracf for streamers, file order."
    )
    line: str | None = param(None, "With sx=, the header field of the shot line. Default: from the coordinates.")
    compkey: str | None = param(None, "The header field that holds the component's code. Default: trid.")
    wander: float = param(2.0, "Coordinates in key= that lie this close are one gather.", unit="m", least=0, most=1e4)
    coordkey: tuple[str, ...] = param(
        (), "The four header fields of the coordinates. Default: sx,sy,gx,gy, or by reciprocity gx,gy,sx,sy."
    )
    coords: str = param(
        "auto",
        "How the coordinates are stored. none uses the offset field.",
        choices=("auto", "int", "ieee", "ibm", "none"),
    )
    scalco: int | None = param(
        None, "The coordinates' scalar, in place of the headers': -100 for centimetres.", least=-(10**9), most=10**9
    )

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.coordkey or COORDINATES

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.coordinates) != 4:
            raise ObnshearError(f"coordkey={','.join(self.coordkey)}: expected four fields, as in sx,sy,gx,gy")


@dataclass(frozen=True, kw_only=True)
class SegySettings(Placing):
    cable: str | None = param(None, "The header field of a streamer's number. Default: from the channels' order.")
    pick: tuple[str, ...] = param(
        (), 'Only these nodes or gathers, by their numbers or by the names in a report, as in pick="3,gx=500 gy=900".'
    )
    every: int = param(1, "Only the first node or gather, and then each that lies this many on.", least=1, most=10**8)
    format: str | None = param(None, "The samples' format, in place of the header's.", choices=tuple(FORMATS))
    endian: str | None = param(None, "The samples' byte order, if not the headers'.", choices=("big", "little"))
    weight: bool = param(True, "Apply the trace weighting factor.")
    dt: float | None = param(
        None, "The sample interval, in place of the headers'. In depth, in their length.", unit="s", above=0, most=1000
    )
    domain: str | None = param(
        None, "Of axis 1. Default: time, unless the headers say depth.", choices=("time", "depth")
    )
    start: str | None = param(
        None,
        "When a trace starts: at its delay, at that less the lag times, or at zero. Default: as the headers suggest.",
        choices=("delrt", "lag", "none"),
    )

    def chosen(self, names: Sequence[str]) -> list[int]:
        """Of the nodes or gathers with these names, counted from 0."""
        numbers = {name: number for number, name in enumerate(names)} | {str(n + 1): n for n in range(len(names))}
        picked = [" ".join(each.split()) for each in self.pick]
        if unknown := [each for each in picked if each not in numbers]:
            like = f", or a name like {names[0]!r}" * bool(names[0])
            raise ObnshearError(f"pick={unknown[0]}: expected a number from 1 to {len(names)}{like}")
        return sorted({numbers[each] for each in picked} or range(len(names)))[:: self.every]


@dataclass(frozen=True, kw_only=True)
class ExportSettings(Settings):
    clip: bool = param(False, "Clip samples that the file's integer format cannot hold, with a warning. n refuses.")
    positions: bool = param(
        False, "Write each node's measured position and depth, and the new offsets, into all its traces' headers."
    )
    clock: bool = param(False, "Shift all of each node's traces by its measured time zero and its lines' statics.")
    peak: float = param(0.0, "With clock=y: when the shot's pulse is to peak.", unit="s", least=-100, most=100)
