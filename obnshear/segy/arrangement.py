"""From the files of a delivery to a table of traces for each component, and the stamp by which export finds it again.

Export repeats the arrangement from the stamp's settings, and checks it against the stamp's fingerprint. So all that
decides a table here is part of stamp format 2, and a change to it needs a new format beside this one.
"""

import functools
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from obnshear.io.header import Value
from obnshear.params import as_text, declared
from obnshear.segy.carpets import arrange_carpets
from obnshear.segy.components import Component, Components
from obnshear.segy.delivery import DEAD, Delivery
from obnshear.segy.ensembles import Gathers, check_repeats, partners, sort_columns
from obnshear.segy.labels import means
from obnshear.segy.lines import arrange_lines
from obnshear.segy.positions import PositionReader
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import SegySettings
from obnshear.volume import spread

FORMAT = 2
_PROBED_TRACES = 16


@dataclass(frozen=True)
class Wanted:
    """A component's files, and its code if the user gave one."""

    paths: tuple[str, ...]
    code: int | None


class Arrangement:
    """`wanted` has "z", which leads, and any of "x", "y" and "p". `tables` hold numbers of traces, or DEAD."""

    def __init__(self, wanted: Mapping[str, Wanted], settings: SegySettings, is_carpet: bool, remarks: Remarks) -> None:
        self.key = settings.key or (settings.coordkey[2:] if is_carpet else ())
        settings = replace(settings, key=self.key)
        self._wanted, self._settings, self._is_carpet = wanted, settings, is_carpet
        self.components = _components(wanted, settings, remarks)
        lead = self.components["z"]

        # Z's gathers, and its traces' places in them.
        gathers, sort = Gathers(lead, self.key, settings), sort_columns(lead, settings)
        gather, placed = gathers.of_trace, gathers.of_trace != DEAD
        self.keys = gathers.keys
        self.receivers = means(lead.delivery.positions.receiver[lead.traces[placed]], gather[placed])
        check_repeats(lead, gather, settings, is_carpet)
        if len(self.keys) > max(0.6 * len(gather), 8):
            lead.remark(
                "most gathers have one trace; if the coordinates wander, raise wander= or put a node number in key="
            )
        if is_carpet:
            self.spread = arrange_carpets(lead, gather, sort, settings.line, self.receivers)
        else:
            self.spread = arrange_lines(lead, gather, sort)

        # Every component's live traces in those places.
        own = np.where(lead.killed, DEAD, lead.traces)
        self.tables = {
            name: np.append(own if name == "z" else partners(each, lead, gathers, settings), DEAD)[self.spread.table]
            for name, each in self.components.items()
        }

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

    def stamp(self, name: str) -> dict[str, Value]:
        settings = {each.key: getattr(self._settings, each.name) for each in declared(SegySettings)}
        together = [
            each
            for each, wanted in self._wanted.items()
            if wanted.paths in (self._wanted[name].paths, self._wanted["z"].paths)
        ]
        return {
            "segy_stamp": FORMAT,
            **{f"segy_{key}": "" if value is None else as_text(value) for key, value in settings.items()},
            "segy_carpet": as_text(self._is_carpet),
            "segy_component": name,
            "segy_own_files": as_text(self._wanted[name].paths != self._wanted["z"].paths),
            "segy_codes": ",".join(
                f"{each}:{'' if self._wanted[each].code is None else self._wanted[each].code}" for each in together
            ),
            "segy_files": len(self._wanted[name].paths),
            "segy_layout": self.fingerprint(name),
        }


def _components(wanted: Mapping[str, Wanted], settings: SegySettings, remarks: Remarks) -> dict[str, Component]:
    reader = PositionReader(settings)

    @functools.cache
    def scanned(paths: tuple[str, ...]) -> Components:
        asked = [each.code for each in wanted.values() if each.paths == paths and each.code is not None]
        return Components(Delivery(paths, settings, remarks, reader), settings, asked)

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
