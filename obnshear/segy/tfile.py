"""Madagascar's tfile: a row of integers for each trace header, as sfsegyread writes and sfsegywrite reads."""

import functools

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, Value
from obnshear.io.reader import RsfReader
from obnshear.segy.components import KILLED
from obnshear.segy.delivery import Delivery
from obnshear.segy.fields import HEADER_BYTES, MADAGASCAR_KEYS, Field
from obnshear.segy.file import SegyFile
from obnshear.segy.layout import Layout
from obnshear.segy.remarks import Remarks
from obnshear.segy.samples import Codec

_FIELDS = {name: Field(*place) for name, place in MADAGASCAR_KEYS.items()}
_AT_ONCE = 2**14


def tfile_keys() -> dict[str, Value]:
    return Axis(len(_FIELDS), label="Header").as_keys(1) | {"data_format": "native_int"}


def tfile_rows(delivery: Delivery, traces: np.ndarray, time: Axis) -> np.ndarray:
    """Of these traces as they were imported: on the `time` axis and weighted. DEAD ones are marked as killed."""
    rows, column = np.zeros((len(traces), len(_FIELDS)), np.int64), {name: at for at, name in enumerate(_FIELDS)}
    rows[:, column["trid"]] = KILLED[0]
    for file, here, own in delivery.by_file(traces):
        headers = file.read(own, 0, HEADER_BYTES)
        rows[here] = np.column_stack([each.values(headers, file.layout.order) for each in _FIELDS.values()])
        rows[here, column["trwf"]] -= delivery.weights[traces[here]]
        if file.layout.metres != 1:
            file.remark("its lengths are in feet, and stay so in tfile=, where the programs take them for metres")
    for name, value in {"ns": time.n, "dt": 1e6 * time.d, "delrt": 1e3 * time.o, "laga": 0, "lagb": 0}.items():
        rows[:, column[name]] = round(value)
    rows[:, column["tscalar"]] *= ~np.isin(np.abs(rows[:, column["tscalar"]]), (10, 100, 1000, 10000))
    return rows


class HeaderFile(SegyFile):
    """A tfile as a SEG-Y file without samples. The keys that a user has added follow the standard's, in `added`."""

    def __init__(self, file: RsfReader, remarks: Remarks) -> None:
        self.path, self.remark, keys = file.name, functools.partial(remarks.add, file.name), file.sizes[0]
        if keys < len(_FIELDS):
            raise ObnshearError(f"{file.name} has n1={keys}, expected the {len(_FIELDS)} keys that sfsegyread writes")
        further = [Field(HEADER_BYTES + 1 + 4 * each, 4) for each in range(keys - len(_FIELDS))]
        self.added = {file.header.keys.get(f"key{n}", ""): f"{each.first}:4" for n, each in enumerate(further, 1)}
        self._headers = np.zeros((file.gathers * file.sizes[1], HEADER_BYTES + 4 * len(further)), np.uint8)
        for first in range(0, len(self._headers), _AT_ONCE):
            headers = self._headers[first : first + _AT_ONCE]
            rows = np.nan_to_num(file.read_stored(len(headers), keys)).round().astype(np.int64)
            for field, values in zip([*_FIELDS.values(), *further], rows.T, strict=True):
                half = 256**field.width // 2  # a count of samples or microseconds may be stored without a sign
                field.put(headers, ">", np.where(values >= half, values - 2 * half, values).clip(min=1 - half))
        self.codec = Codec("ieee", ">")
        self.layout = Layout(">", self.codec, 0, self._headers.shape[1], 0, len(self._headers), revision=1)

    def read(self, traces: np.ndarray, first: int = 0, count: int | None = None) -> np.ndarray:
        return self._headers[traces, first : count and first + count]
