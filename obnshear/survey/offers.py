"""What a node offers its neighbours, from the files that its steps have left in the working folder."""

import contextlib
import json
from pathlib import Path

import numpy as np

from obnshear.cli.nodes import geometries
from obnshear.io.reader import RsfReader
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.neighbour import Neighbour
from obnshear.obn.operators.rotation import as_it_lies
from obnshear.obn.records import from_record
from obnshear.traces import Array


def offered() -> Neighbour | None:
    """None if sfobnsub had no use for its Z or its P."""
    record = json.loads(Path("sub.jsonl").read_text())
    if "mask" not in record:
        return None
    names = iter(("offered-z", "offered-p"))

    def mapped(shape: tuple[int, ...]) -> Array:
        return np.asarray(np.memmap(next(names), np.float32, "w+", shape=shape))

    with contextlib.ExitStack() as stack:
        z, p, *positions = (
            stack.enter_context(contextlib.closing(RsfReader(f"{name}.rsf"))) for name in ("clean", "p", "sx", "sy")
        )
        raw, model = {"z": z.read_node("."), "p": p.read_node(".")}, from_record(record)
        gather = ReceiverGather(raw, z.header.dt, next(geometries(positions, z)))
        return Neighbour.of(as_it_lies(gather, model), model, mapped)
