"""stats=: a line of JSON for each node or gather."""

import datetime
import json
import os
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from obnshear.cli.run import MAIN, Run
from obnshear.io.jsonrecords import FORMAT
from obnshear.io.reader import RsfReader
from obnshear.io.roster import Identity, place_of, read_roster
from obnshear.io.sinks import Sink
from obnshear.obn.records import from_record
from obnshear.params import Compute, Settings, input_file, param
from obnshear.version import VERSION
from obnshear.volume import Volume


@dataclass(frozen=True, kw_only=True)
class NodeNames(Settings):
    nodes: str | None = input_file("Each node's identity and position for its record, from sfobnimport.")


@dataclass(frozen=True, kw_only=True)
class StatsFiles(NodeNames):
    stats: str | None = param(
        None,
        "A text file with a record of each node or gather, for sfobnreport. Such files join by concatenation. Jobs "
        "that share a command, as under sfomp, name a folder with a final /, and each writes a file in it.",
    )


@dataclass(frozen=True)
class Measurer:
    """The part of a record that needs the samples. It runs where the method does."""

    dt: float
    dx: float | None
    start: float
    device: str
    are_nodes: bool

    def __call__(self, unit: Mapping[str, Any], noise: Volume, found: Mapping[str, Any]) -> dict[str, Any]:
        """`found` is what the method measured."""
        from obnshear.device import computing, device_name
        from obnshear.obn.gather import ReceiverGather
        from obnshear.report.record import measure

        volumes = {"z" if key == MAIN else key: unit[key] for key in (MAIN, *"xyp") if key in unit}
        place = place_of(unit["identity"] if self.are_nodes else {})  # offsets alone put no shot on the map
        gather = ReceiverGather(volumes, self.dt, unit["geometry"], self.dx, self.start)
        with computing(Compute(device=self.device)) as device:
            return {"device": device_name(self.device)} | measure(gather, noise, from_record(found), place, device)


def is_numbered(run: Run, main: RsfReader, axis: int) -> bool:
    """Whether a node keeps its number in a part of the file, as a window does on an axis that counts from 1."""
    numbers = main.header.axis(axis)
    return bool(run.path("nodes")) or (numbers.d == 1 and numbers.o >= 1)


def identities(run: Run, main: RsfReader, axis: int) -> Iterator[Identity]:
    """Of the nodes on `axis` 4 of `main`, or its gathers on 3."""
    count = main.nodes if axis == 4 else main.gathers
    if path := run.path("nodes"):
        return read_roster(run.open(path, f"nodes={path}"), count)
    first = round(main.header.axis(axis).o) if is_numbered(run, main, axis) else 1
    return ({"node": first + number} for number in range(count))


class Stats:
    """Records in a file or a folder, or with no `path` on stdout."""

    def __init__(self, run: Run, path: str | None, measurer: Measurer | None) -> None:
        self._run, self._path, self.measurer = run, path, measurer
        self._sink: Sink | None = None
        parameters = {key: value for key, value in run.parameters.items() if key != "stats"}
        self._how = {"parameters": parameters, "inputs": run.inputs}

    def open(self) -> None:
        """After the RSF outputs. A file in a folder waits for its first record, which names it."""
        if self._path and (self._path.endswith("/") or os.path.isdir(self._path)):
            os.makedirs(self._path, exist_ok=True)
        else:
            self._sink = self._run.outputs.file(self._path)

    def write(self, identity: Identity, found: Mapping[str, Any]) -> None:
        run = self._run
        if not self._sink:
            mark = zlib.crc32(
                json.dumps(identity if "name" in identity else [identity, found.get("pictures")]).encode()
            )
            self._sink = run.outputs.file(
                os.path.join(run.words["stats"], f"{run.name}-{identity['node']}-{mark:08x}.jsonl")
            )
        record = {
            "format": FORMAT,
            "program": run.name,
            **identity,
            "version": VERSION,
            "command": run.command,
            "date": datetime.date.today().isoformat(),
            **self._how,
            **found,
        }
        # The long values go last, so that the start of a line can be read by eye.
        ordered = dict(sorted(record.items(), key=lambda item: isinstance(item[1], dict)))
        self._sink.write(json.dumps(ordered).encode() + b"\n")
