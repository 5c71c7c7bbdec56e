"""sx= and sy=: the positions of each node's shots."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obnshear.cli.run import Run
from obnshear.errors import ObnshearError
from obnshear.io.header import usual_step
from obnshear.io.reader import RsfReader
from obnshear.obn.geometry import Geometry
from obnshear.params import Settings, input_file
from obnshear.segy.settings import Codes, Placing


@dataclass(frozen=True, kw_only=True)
class Positions(Settings):
    sx: str | None = input_file(
        "Each shot's position from its node, one value a trace (n1=1), in metres or the unit named by its unit=. "
        "With sx= and sy=, the data are (time, shot, line, node)."
    )
    sy: str | None = input_file("The other coordinate.")


@dataclass(frozen=True, kw_only=True)
class TraceHeaders(Placing, Codes):
    """The other parameters count only with tfile=."""

    tfile: str | None = input_file(
        "In place of sx=, sy= and nodes=: the input's trace headers, as sfsegyread writes them. The traces may be in "
        "any order, and of any number of nodes and components. The outputs have the same order."
    )


@dataclass(frozen=True, kw_only=True)
class LineOffsets(Settings):
    offset: str | None = input_file(
        "In place of sx= and sy=, for lines: each trace's signed offset, one set for all gathers or one for each, in "
        "metres or the unit named by its unit=."
    )


def open_positions(run: Run) -> list[RsfReader]:
    """sx= and sy=, or nothing if the data are plain gathers."""
    given = [key for key in ("sx", "sy") if run.path(key)]
    if len(given) == 1:
        raise ObnshearError(f"found {given[0]}= alone, expected both sx= and sy=")
    return [run.open(run.path(key), f"{key}={run.path(key)}") for key in given]


def geometries(files: list[RsfReader], data: RsfReader) -> Iterator[Geometry]:
    """For each node in turn. The files are checked at once; they hold one set for each node, or one for all."""
    shape = data.header.size(3), data.header.size(2)
    for file in files:
        longer = [size for size in file.sizes if size > 1]
        if longer not in ([size for size in sizes if size > 1] for sizes in (data.sizes[1:], data.sizes[1:3])):
            wanted = " ".join(f"n{axis}={size}" for axis, size in enumerate((1, *data.sizes[1:]), 1))
            raise ObnshearError(f"{file.name} has sizes {file.sizes}, expected {wanted}, a value for each trace")

    def each_node() -> Iterator[Geometry]:
        for number in range(data.nodes):
            for axis, file in enumerate(files):
                if number * math.prod(shape) < math.prod(file.sizes):
                    values[axis] = file.read(*shape)
            step = usual_step(values[0] + 1j * values[1])
            yield Geometry(
                *(each * file.header.to_metres("unit", step) for each, file in zip(values, files, strict=True))
            )

    values = np.zeros((2, *shape))
    return each_node()
