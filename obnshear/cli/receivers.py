"""Stream lines or whole nodes through a method that takes a receiver gather and what cal= says of its node."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from obnshear.cli.calfile import given_models
from obnshear.cli.neighbours import Second, first_passes, second_pass
from obnshear.cli.nodes import geometries, open_positions
from obnshear.cli.offsets import read_offsets, trace_axis, trace_spacing
from obnshear.cli.run import MAIN, Run
from obnshear.cli.stats import Measurer, Stats, identities, is_numbered
from obnshear.cli.units import Outcome, Survey, Unit, process_units, warn_of_a_piece
from obnshear.errors import ObnshearError, warn
from obnshear.io.reader import RsfReader
from obnshear.io.roster import Identity, place_of
from obnshear.io.volumes import scratch_volume
from obnshear.io.writer import RsfWriter
from obnshear.neighbourhood import nearest_others, places_from_shots
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.params import Settings, input_file, is_truth

if TYPE_CHECKING:
    from obnshear.obn.gather import ReceiverGather

Method = Callable[["ReceiverGather", NodeModel], Outcome]
LEVELLED = "obn_levelled"
"""In the header of a Z that has been turned to the vertical, on each node that needed it."""
_USUAL_DT = 0.004


@dataclass(frozen=True, kw_only=True)
class Weight(Settings):
    weight: str | None = input_file(
        "Like the input, from 0 to 1. It scales what is removed, so a mute of a file of ones protects a zone."
    )


def _as_gather(
    method: Method, keys: list[str], dt: float, dx: float | None, start: float, folder: str, unit: Unit
) -> Outcome:
    from obnshear.obn.gather import ReceiverGather, Zones

    raw = {"z" if key == MAIN else key: unit[key] for key in keys if key != "weight"}
    zones = Zones(unit.get("weight"), unit["offsets"], functools.partial(scratch_volume, folder=folder))
    return method(ReceiverGather(raw, dt, unit["geometry"], dx, start, zones), unit["model"])


class Receivers:
    """Stdin and those `companions` that were given. Make it before the outputs, since it opens the inputs.

    The unit is a node with sx= and sy=, and otherwise a line. `needs_spacing` is for f-k along a line.
    """

    def __init__(self, run: Run, *companions: str, needs_spacing: bool = False, needs_dt: bool = True) -> None:
        self._run, self.main = run, run.gathers()
        if is_truth(run.path("weight") or ""):  # sfobnimport's, in a par file that they share
            companions = tuple(each for each in companions if each != "weight")
        self.readers, header = {MAIN: self.main, **run.companions(self.main, *companions)}, self.main.header
        if not (has_dt := needs_dt or "d1" in header.keys):  # as when m8r makes the file from an array
            warn(f"{self.main.name} has no d1=; lengths in seconds assume {_USUAL_DT} s")
        self.dt, self.dx = header.dt if has_dt else _USUAL_DT, None
        self.are_nodes = bool(run.path("sx") or run.path("sy"))
        self.noun, self.count = ("node", self.main.nodes) if self.are_nodes else ("gather", self.main.gathers)

        self._geometries = self._new_geometries() or iter(())
        if self.are_nodes and needs_spacing and run.path("offset"):  # a par file may hold both for several programs
            raise ObnshearError("found offset= as well as sx= and sy=, expected one or the other")
        if not (self.are_nodes or run.path("offset")):
            remedy = "set d2 and unit2, or give offset=, or sx= and sy="
            self.dx = trace_axis(header, remedy).d if needs_spacing else trace_spacing(header)
        needs_axis = run.path("offsets") and not (self.are_nodes or run.path("offset"))
        self._offsets = read_offsets(run, self.main)[:1] if needs_axis else None
        first = next(rest := self._new_identities())
        self._identities = itertools.chain([first], rest)
        self._models = given_models(
            run, self.count, is_numbered(run, self.main, 3 + self.are_nodes), bool(first.get("name"))
        )

    def _new_geometries(self) -> Iterator[Geometry] | None:
        if self.are_nodes:
            return geometries(open_positions(self._run), self.main)
        return map(Geometry.of_line, read_offsets(self._run, self.main)) if self._run.path("offset") else None

    def _new_identities(self) -> Iterator[Identity]:
        return identities(self._run, self.main, 3 + self.are_nodes)

    def stats(self, device: str) -> Stats | None:
        """What stats= asks for."""
        path = self._run.path("stats")
        return Stats(self._run, path, Measurer(self.dt, self.dx, self._start, device, self.are_nodes)) if path else None

    @property
    def levelled(self) -> dict[str, str]:
        """For the header of a Z that comes out."""
        has_positions = self.are_nodes or self._run.path("offset")
        return {LEVELLED: "y"} if has_positions and {"x", "y"} <= self.readers.keys() else {}

    @property
    def _has_accelerometers(self) -> bool:
        """Beside a hydrophone that is not differentiated as well, by the headers' units."""
        units = {key: each.header.keys.get("unit", "").lower() for key, each in self.readers.items()}
        return units[MAIN] in ("m/s^2", "m/s2", "m/s²", "m/s/s") and units.get("p") != "pa/s"

    @property
    def _start(self) -> float:
        return self.main.header.in_si("o1", "time", 0.0)

    def _read(self, index: int) -> Unit:
        def volume(reader: RsfReader) -> object:
            return reader.read_node(self._run.scratch_folder) if self.are_nodes else reader.read_gather()[None]

        identity, geometry = next(self._identities), next(self._geometries, None)
        model = replace(self._models(index, identity), levelled=self.main.header.keys.get(LEVELLED) == "y")
        model = model.given(derivative=1) if self._has_accelerometers and not model.knows("derivative") else model
        known = {"geometry": geometry, "identity": identity, "model": model, "offsets": self._offsets}
        return known | {key: volume(each) for key, each in self.readers.items()}

    def _on_units(self, method: Method) -> Callable[[Unit], Outcome]:
        warn_of_a_piece(self.main.header, self.noun)
        return functools.partial(
            _as_gather, method, list(self.readers), self.dt, self.dx, self._start, self._run.scratch_folder
        )

    def process(
        self, method: Method, writers: Mapping[str, RsfWriter], stats: Stats | None = None, screens: bool = False
    ) -> None:
        """A method that `screens` a node finds any NaN itself, which saves a pass over the files."""
        checked = {} if screens and self.are_nodes else self.readers
        process_units(self._run, self.noun, self.count, self._read, checked, writers, self._on_units(method), stats)

    def nearest(self, count: int, skip: int = 0) -> list[list[int]]:
        """Each receiver's nearest others, by nodes= or else by the shots. Call it before the outputs are made."""
        places = [place_of(each) for each in self._new_identities()]
        if (shots := self._new_geometries()) is None:
            raise ObnshearError("neighbours= needs the shots' positions; give sx= and sy=, or offset=")
        return nearest_others(np.array(places) if np.isfinite(places).any() else places_from_shots(shots), count, skip)

    def process_together(
        self,
        first: Method,
        second: Second,
        nearest: list[list[int]],
        writers: Mapping[str, RsfWriter],
        stats: Stats | None = None,
    ) -> None:
        run, names = self._run, {key: each.name for key, each in self.readers.items()}
        units, jobs = map(self._read, range(self.count)), min(run.settings(Survey).jobs, self.count)
        with first_passes(self._on_units(first), units, names, nearest, jobs) as read:
            process_units(run, self.noun, self.count, read, {}, writers, functools.partial(second_pass, second), stats)
