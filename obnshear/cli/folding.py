"""Traces that are not yet (time, shot, line, node), as a program sees them: as if they were."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, Header, Value
from obnshear.io.reader import RsfReader
from obnshear.io.rearranged import MadeReader, RestoringWriter
from obnshear.io.writer import Outputs, RsfWriter
from obnshear.volume import Volume

_NO_TRACES = "nodes", "offset", "vnmo"


@dataclass
class Folding:
    """`main` is stdin as it came, and `traces` are its own. `tables` are (nodes, lines, shots) by component.

    The `axes` are 2 to 4.
    """

    main: RsfReader
    traces: Volume
    tables: Mapping[str, np.ndarray]
    axes: tuple[Axis, Axis, Axis]
    folder: str

    def __post_init__(self) -> None:
        self.header = self._folded_header(self.main.header)

    def _folded_header(self, header: Header) -> Header:
        keys = header.reshaped(Axis(1), *self.axes)
        return header.extended("fold", {key: value for key, value in keys.items() if key[-1] != "1"})

    def component(self, name: str) -> RsfReader:
        """Stdin's own traces of it."""
        return MadeReader.of_traces(self.header, self.traces, self.tables[name])

    def folded(self, reader: RsfReader, key: str) -> RsfReader:
        """If it holds traces like stdin's."""
        if key in _NO_TRACES:
            return reader
        if reader.sizes[1:] != self.main.sizes[1:]:
            raise ObnshearError(f"{reader.name} has sizes {reader.sizes}, but {self.main.name} has {self.main.sizes}")
        table = self.tables.get(key, self.tables["z"])
        return MadeReader.of_traces(self._folded_header(reader.header), reader.all_traces(self.folder), table)

    def writer(self, outputs: Outputs, path: str | None, keys: Mapping[str, Value]) -> RsfWriter:
        """An output with a trace for each of the input's has the input's order."""
        if "n2" in keys:
            return outputs.rsf(path, self.header, keys)
        file, length = outputs.rsf(path, self.main.header, keys), int(keys.get("n1", self.main.sizes[0]))
        return RestoringWriter(file, length, self.tables["z"], None if path else self.traces, self.folder)
