"""Stream lines or whole nodes through a method that takes a receiver gather and what cal= says of its node."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

from obnshear.cli.calfile import given_models
from obnshear.cli.nodes import geometries, open_positions
from obnshear.cli.offsets import read_offsets, trace_axis, trace_spacing
from obnshear.cli.run import MAIN, Run
from obnshear.cli.stats import Measurer, Stats, identities, is_numbered
from obnshear.cli.units import Outcome, Unit, process_units, warn_of_a_piece
from obnshear.errors import ObnshearError, warn
from obnshear.io.reader import RsfReader
from obnshear.io.writer import RsfWriter
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel

if TYPE_CHECKING:
    from obnshear.obn.gather import ReceiverGather

Method = Callable[["ReceiverGather", NodeModel], Outcome]
_USUAL_DT = 0.004


def _as_gather(method: Method, keys: list[str], dt: float, dx: float | None, start: float, unit: Unit) -> Outcome:
    from obnshear.obn.gather import ReceiverGather

    raw = {"z" if key == MAIN else key: unit[key] for key in keys}
    return method(ReceiverGather(raw, dt, unit["geometry"], dx, start), unit["model"])


class Receivers:
    """Stdin and those `companions` that were given. Make it before the outputs, since it opens the inputs.

    The unit is a node with sx= and sy=, and otherwise a line. `needs_spacing` is for f-k along a line.
    """

    def __init__(self, run: Run, *companions: str, needs_spacing: bool = False, needs_dt: bool = True) -> None:
        self._run, self.main = run, run.gathers()
        self.readers, header = {MAIN: self.main, **run.companions(self.main, *companions)}, self.main.header
        if not (has_dt := needs_dt or "d1" in header.keys):  # as when m8r makes the file from an array
            warn(f"{self.main.name} has no d1=; lengths in seconds assume {_USUAL_DT} s")
        self.dt, self.dx = header.dt if has_dt else _USUAL_DT, None
        self.are_nodes = bool(positions := open_positions(run))
        self.noun, self.count = ("node", self.main.nodes) if self.are_nodes else ("gather", self.main.gathers)

        if run.path("offset") and (needs_spacing or not positions):  # a par file may hold both for several programs
            if positions:
                raise ObnshearError("found offset= as well as sx= and sy=, expected one or the other")
            self._geometries: Iterator[Geometry] = map(Geometry.of_line, read_offsets(run, self.main))
        elif positions:
            self._geometries = geometries(positions, self.main)
        else:
            self._geometries = iter(())
            remedy = "set d2 and unit2, or give offset=, or sx= and sy="
            self.dx = trace_axis(header, remedy).d if needs_spacing else trace_spacing(header)
        axis = 4 if self.are_nodes else 3
        self._identities = identities(run, self.main, axis)
        self._models = given_models(run, self.count, is_numbered(run, self.main, axis))

    def stats(self, device: str) -> Stats | None:
        """What stats= asks for."""
        path = self._run.path("stats")
        return Stats(self._run, path, Measurer(self.dt, self.dx, self._start, device)) if path else None

    @property
    def _has_accelerometers(self) -> bool:
        """Beside a hydrophone that is not differentiated as well, by the headers' units."""
        units = {key: each.header.keys.get("unit", "").lower() for key, each in self.readers.items()}
        return units[MAIN] in ("m/s^2", "m/s2", "m/s²", "m/s/s") and units.get("p") != "pa/s"

    @property
    def _start(self) -> float:
        return self.main.header.in_si("o1", "time", 0.0)

    def process(
        self, method: Method, writers: Mapping[str, RsfWriter], stats: Stats | None = None, screens: bool = False
    ) -> None:
        """A method that `screens` a node finds any NaN itself, which saves a pass over the files."""

        def volume(reader: RsfReader) -> object:
            return reader.read_node(self._run.scratch_folder) if self.are_nodes else reader.read_gather()[None]

        def read(index: int) -> Unit:
            identity, geometry = next(self._identities), next(self._geometries, None)
            model = self._models(index, identity)
            model = model.given(derivative=1) if self._has_accelerometers and not model.knows("derivative") else model
            known = {"geometry": geometry, "identity": identity, "model": model}
            return known | {key: volume(each) for key, each in self.readers.items()}

        warn_of_a_piece(self.main.header, self.noun)
        one = functools.partial(_as_gather, method, list(self.readers), self.dt, self.dx, self._start)
        checked = {} if screens and self.are_nodes else self.readers
        process_units(self._run, self.noun, self.count, read, checked, writers, one, stats)
