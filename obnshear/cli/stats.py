"""stats=: a line of JSON for each node or gather."""

import json
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from obnshear.cli.run import MAIN, Run
from obnshear.io.reader import RsfReader
from obnshear.io.roster import Identity, read_roster
from obnshear.io.sinks import Sink
from obnshear.params import Settings, input_file, param
from obnshear.version import VERSION
from obnshear.volume import Volume


@dataclass(frozen=True, kw_only=True)
class StatsFiles(Settings):
    stats: str | None = param(
        None,
        "A text file with a record of each node or gather, for sfobnreport. Such files join by concatenation. Jobs "
        "that share a command, as under sfomp, name a folder with a final /, and each writes a file in it.",
    )
    nodes: str | None = input_file("Each node's identity and position for stats=, from sfobnimport.")


@dataclass(frozen=True)
class Measurer:
    """The part of a record that needs the samples. It runs where the method does."""

    dt: float
    dx: float | None
    device: str

    def __call__(self, unit: Mapping[str, Any], noise: Volume) -> dict[str, Any]:
        from obnshear.device import device_name
        from obnshear.report.record import measure

        volumes = {"z" if key == MAIN else key: unit[key] for key in (MAIN, *"xyp") if key in unit}
        if len(noise.shape) == 2:
            volumes, noise = {name: each[None] for name, each in volumes.items()}, noise[None]
        place = complex(unit["identity"].get("x", math.nan), unit["identity"].get("y", math.nan))
        return {"device": device_name(self.device)} | measure(
            volumes, noise, unit.get("geometry"), place, self.dt, self.dx
        )


class Stats:
    """For the nodes on `axis` 4 of `main`, or its gathers on 3. Make it before the outputs, since it opens an input."""

    def __init__(self, run: Run, main: RsfReader, axis: int, measurer: Measurer) -> None:
        self._run, self.measurer = run, measurer
        self._sink: Sink | None = None
        count, numbered = main.nodes if axis == 4 else main.gathers, main.header.axis(axis)
        # A window keeps its place on the axis.
        first = round(numbered.o) if numbered.d == 1 and numbered.o >= 1 else 1
        self.identities: Iterator[Identity] = ({"node": first + number} for number in range(count))
        if path := run.path("nodes"):
            self.identities = read_roster(run.open(path, f"nodes={path}"), count)

    def open(self) -> None:
        """After the RSF outputs. A file in a folder waits for its first record, which names it."""
        path = self._run.words["stats"]
        if path.endswith("/") or os.path.isdir(path):
            os.makedirs(path, exist_ok=True)
        else:
            self._sink = self._run.outputs.file(path)

    def write(self, identity: Identity, found: Mapping[str, Any]) -> None:
        from obnshear.report.survey import FORMAT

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
            **found,
        }
        # The long values go last, so that the start of a line can be read by eye.
        ordered = dict(sorted(record.items(), key=lambda item: isinstance(item[1], dict)))
        self._sink.write(json.dumps(ordered).encode() + b"\n")


def wanted_stats(run: Run, main: RsfReader, axis: int, dt: float, dx: float | None, device: str) -> Stats | None:
    return Stats(run, main, axis, Measurer(dt, dx, device)) if run.path("stats") else None
