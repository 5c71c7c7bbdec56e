"""How SEG-Y is to be read and arranged. sfobnimport stamps these on its outputs, and sfobnexport reads them back."""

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


@dataclass(frozen=True, kw_only=True)
class SegySettings(Settings):
    key: tuple[str, ...] = param((), "Header fields that identify a gather. Default: one gather, or with sx=, gx,gy.")
    sort: tuple[str, ...] = param((), "Header fields to order a gather's traces by, such as fldr. Default: file order.")
    line: str | None = param(None, "With sx=, the header field of the shot line. Default: from the coordinates.")
    compkey: str | None = param(None, "The header field that holds the component's code. Default: trid.")
    wander: float = param(2.0, "Coordinates in key= that lie this close are one gather.", unit="m", least=0, most=1e4)
    coordkey: tuple[str, ...] = param(("sx", "sy", "gx", "gy"), "The four header fields of the coordinates.")
    coords: str = param(
        "auto",
        "How the coordinates are stored. none uses the offset field.",
        choices=("auto", "int", "ieee", "ibm", "none"),
    )
    scalco: int | None = param(
        None, "The coordinates' scalar, in place of the headers': -100 for centimetres.", least=-(10**9), most=10**9
    )
    format: str | None = param(None, "The samples' format, in place of the header's.", choices=tuple(FORMATS))
    endian: str | None = param(None, "The samples' byte order, if not the headers'.", choices=("big", "little"))
    weight: bool = param(True, "Apply the trace weighting factor.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.coordkey) != 4:
            raise ObnshearError(f"coordkey={','.join(self.coordkey)}: expected four fields, as in sx,sy,gx,gy")
