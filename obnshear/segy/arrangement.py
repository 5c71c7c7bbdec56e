"""From the files of a delivery to a table of traces for each component, and the stamp by which export finds it again.

Export repeats the arrangement from the stamp's settings, and checks it against the stamp's fingerprint. So all that
decides a table from settings that leave nothing open is part of the stamp's format, and a change to it needs a new one.
Format 2 has only gathers and carpets, and all its traces start together. Format 3 knows no interpolated traces,
and takes byte 215 of revision 0 as a scalar.
"""

import functools
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, Value
from obnshear.io.roster import name_of
from obnshear.params import as_text, declared
from obnshear.segy.carpets import report_places, shots_by_node
from obnshear.segy.components import ALL, Component, Components
from obnshear.segy.delivery import DEAD, INTERPOLATED, Delivery, Reading
from obnshear.segy.ensembles import Gathers, check_places, check_repeats, partners, sort_columns
from obnshear.segy.file import SegyFile
from obnshear.segy.labels import means
from obnshear.segy.lines import Spread, arrange_lines, empty_table
from obnshear.segy.numbered import arrange_stack, arrange_streamers
from obnshear.segy.positions import PositionReader
from obnshear.segy.recognition import looks_like_nodes, recognised, with_ends
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import OF_NODES, SegySettings
from obnshear.segy.tracks import Tracks, placed
from obnshear.volume import spread

FORMAT = 4
_PROBED_TRACES = 16


@dataclass(frozen=True)
class Wanted:
    """A component's files, and its code if the user gave one."""

    paths: tuple[str, ...]
    code: int | None


class Arrangement:
    """`wanted` has "z", which leads, and any of "x", "y" and "p". `tables` hold numbers of traces, or DEAD."""

    def __init__(
        self,
        wanted: Mapping[str, Wanted],
        settings: SegySettings,
        are_nodes: bool | None,
        remarks: Remarks,
        version: int = FORMAT,
        opener: Callable[[str, SegySettings, Remarks], SegyFile] = SegyFile,
    ) -> None:
        """Whether they `are_nodes` may be left to the headers."""
        # The components, and what kind of data they are.
        if version > 2 and not settings.compkey and _has_code_zero(wanted):
            settings = replace(settings, compkey="trid")
        is_asked = any((each.code or 0) >= INTERPOLATED for each in wanted.values())
        reading = Reading(version > 3, version > 3 and not is_asked, opener)
        self._wanted, self.components = wanted, _components(wanted, settings, remarks, version, reading)
        lead = self.components["z"]
        if are_nodes is None:
            are_nodes = settings.arrange in OF_NODES or (
                settings.arrange == "auto" and not settings.key and looks_like_nodes(lead)
            )
        if (swapped := with_ends(lead, settings, are_nodes)).coordinates != settings.coordinates:
            self.components = _components(wanted, swapped, remarks, version, reading)
            lead = self.components["z"]
        settings = replace(recognised(lead, swapped, are_nodes), coordkey=swapped.coordinates)
        self.settings = settings = replace(settings, key=settings.key or settings.coordinates[2:] * are_nodes)

        # Z's gathers, and its traces' places in them.
        gathers, sort = Gathers(lead, settings.key, settings), sort_columns(lead, settings)
        gather, known = gathers.of_trace, gathers.of_trace != DEAD
        self.keys = gathers.keys
        self.receivers = means(lead.delivery.positions.receiver[lead.traces[known]], gather[known])
        check_repeats(lead, gather, settings, are_nodes)
        if len(self.keys) > max(0.6 * len(gather), 8):
            lead.remark(
                "most gathers have one trace; if the coordinates wander, raise wander= or put a node number in key="
            )
        if are_nodes:
            check_places(lead, gather, self.receivers, settings)
            self.spread = self._nodes(lead, gather, sort)
        elif settings.arrange == "gathers":
            self.spread = arrange_lines(lead, gather, sort)
        else:
            self.spread = (arrange_stack if settings.arrange == "stack" else arrange_streamers)(lead, gather, settings)

        self.numbers = np.arange(len(self.spread.table if self.spread.gathers is None else self.spread.gathers))
        """Of the nodes or gathers in the whole delivery, from 0."""
        if settings.pick or settings.every > 1:
            self._choose()

        # Every component's live traces in those places.
        own = np.where(lead.killed, DEAD, lead.traces)
        self.tables = {
            name: np.append(own if name == "z" else partners(each, lead, gathers, settings), DEAD)[self.spread.table]
            for name, each in self.components.items()
        }

    def _nodes(self, lead: Component, gather: np.ndarray, sort: list[np.ndarray]) -> Spread:
        by_node = shots_by_node(lead, gather, sort, self.settings.line, self.receivers)
        places = placed(by_node, len(self.keys), self.settings.arrange)
        self.settings = replace(self.settings, arrange="track" if isinstance(places, Tracks) else "carpet")
        found = places.spread(empty_table(places.shape, lead, "check the coordinates of its shots, key= and sort="))
        report_places(lead, gather, found.table)
        return found

    @property
    def names(self) -> list[str]:
        return [name_of(self.settings.key, each) for each in self.keys.tolist()]

    def _choose(self) -> None:
        whole = self.spread
        if whole.gathers is not None:
            raise ObnshearError(f"pick= and every= choose nodes or gathers, but found arrange={self.settings.arrange}")
        self.numbers = some = np.array(self.settings.chosen(self.names))
        self.keys, self.receivers = self.keys[some], self.receivers[some]
        points = None if whole.points is None else whole.points[some]
        self.spread = replace(whole, table=whole.table[some], offsets=whole.offsets[some], points=points)

    @property
    def above(self) -> tuple[Axis, ...]:
        """Axis 3, and any axis 4. The last counts from 1 only where that gives the numbers."""
        *lines, count = self.spread.table.shape[-2::-1]
        last = Axis(count, float(self.numbers[-1] + 1 == count), 1.0, "Node" if lines else "Gather")
        return self.spread.above or (*(Axis(each, 1.0, 1.0, "Line") for each in lines), last)

    @property
    def sizes(self) -> str:
        last = {"stack": "crossline", "streamer": "channel", "gathers": "trace"}.get(self.settings.arrange, "shot")
        names = [*(each.label.lower() for each in reversed(self.above)), last]
        return " of ".join(
            f"{n:,} {name}{'s' * (n != 1)}" for n, name in zip(self.spread.table.shape, names, strict=True)
        )

    def fingerprint(self, name: str) -> str:
        """Changes with anything that would send a processed trace back to the wrong place, or in the wrong form."""
        delivery, table = self.components[name].delivery, self.tables[name]
        live = table[table != DEAD]
        total = zlib.crc32(np.concatenate([table.ravel(), delivery.weights[live]]).astype("<i8").tobytes())
        # Files of one component each have the same geometry, and differ only in their samples.
        for file, _, traces in delivery.by_file(live):
            probes = file.read(traces[spread(len(traces), max(1, _PROBED_TRACES // len(delivery.files)))])
            total = zlib.crc32(probes.tobytes() + f"{file.codec.name}{file.codec.order}".encode(), total)
        return f"{total:08x}"

    def stamp(self, name: str, time: Axis) -> dict[str, Value]:
        settings = {each.key: getattr(self.settings, each.name) for each in declared(SegySettings)}
        together = [
            each
            for each, wanted in self._wanted.items()
            if wanted.paths in (self._wanted[name].paths, self._wanted["z"].paths)
        ]
        return {
            "segy_stamp": FORMAT,
            **{f"segy_{key}": "" if value is None else as_text(value) for key, value in settings.items()},
            "segy_time": f"{time.n},{time.o!r},{time.d!r}",
            "segy_component": name,
            "segy_own_files": as_text(self._wanted[name].paths != self._wanted["z"].paths),
            "segy_codes": ",".join(
                f"{each}:{'' if self._wanted[each].code is None else self._wanted[each].code}" for each in together
            ),
            "segy_files": len(self._wanted[name].paths),
            "segy_layout": self.fingerprint(name),
        }


def _has_code_zero(wanted: Mapping[str, Wanted]) -> bool:
    """0 takes all traces, unless another component is to come from the same files."""
    return any(
        each.code == ALL and [other.paths for other in wanted.values()].count(each.paths) > 1
        for each in wanted.values()
    )


def _components(
    wanted: Mapping[str, Wanted], settings: SegySettings, remarks: Remarks, version: int, reading: Reading
) -> dict[str, Component]:
    reader = PositionReader(settings)

    @functools.cache
    def scanned(paths: tuple[str, ...]) -> Components:
        asked = [each.code for each in wanted.values() if each.paths == paths and each.code is not None]
        return Components(Delivery(paths, settings, remarks, reader, reading), settings, asked, version)

    components = {}
    for name, each in wanted.items():
        found, own_files = scanned(each.paths), name == "z" or each.paths != wanted["z"].paths
        code = found.default_code(name, own_files) if each.code is None else each.code
        components[name] = found.select(code, "trid" if name == "z" else f"{name}trid")
        if code is None and len(wanted) > 1 and (marked := found.marked_as()):
            components[name].remark(
                f"it is read as {name.upper()}, but its code says {marked.upper()}; are the files swapped?"
            )
    return components
