"""From an arrangement to RSF: the outputs' axes, and their samples."""

from collections.abc import Mapping

import numpy as np

from obnshear.io.header import Axis, Value, axis_keys
from obnshear.io.roster import roster_keys, roster_samples
from obnshear.io.writer import RsfWriter
from obnshear.progress import track
from obnshear.screening.swaps import NEAREST_TRACES, swap_warning
from obnshear.segy.arrangement import Arrangement
from obnshear.segy.recognition import su_depth_axis
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import OF_NODES
from obnshear.segy.tfile import tfile_keys, tfile_rows
from obnshear.segy.timing import Timing
from obnshear.threads import ahead
from obnshear.volume import spread

_SAMPLES_AT_ONCE = 2**18
_CHECKED_GATHERS = 200
_ALL = slice(None)


class Importer:
    """Outputs are known by the components' names, and by "offset", "sx", "sy", "nodes" and "tfile"."""

    def __init__(self, arranged: Arrangement) -> None:
        self.arranged, lead = arranged, Timing(arranged.components["z"], arranged.settings)
        self.timings = {
            name: lead if name == "z" else Timing(each, arranged.settings, lead.axis)
            for name, each in arranged.components.items()
        }

    @property
    def first_axis(self) -> Axis:
        """SEG-Y holds metres or feet where it would hold milliseconds."""
        time = self.timings["z"].axis
        if self.arranged.settings.domain == "time":
            return time
        unit = "m" if self.arranged.components["z"].delivery.files[0].layout.metres == 1 else "ft"
        return Axis(
            time.n,
            su_depth_axis(self.arranged.components["z"])[0] or round(1e3 * time.o, 9),
            round(1e3 * time.d, 9),
            "Depth",
            unit,
        )

    def layouts(self) -> dict[str, dict[str, Value]]:
        arranged = self.arranged
        traces, above = arranged.spread.table.shape[-1], arranged.above
        axes = axis_keys(self.first_axis, arranged.spread.axis or Axis(traces, label="Trace"), *above)
        if not arranged.spread.axis:  # a method that needs distances then asks for them
            axes = {key: value for key, value in axes.items() if key not in ("o2", "d2", "unit2")}
        positions = {**axes, **Axis(1).as_keys(1), "unit": "m"}
        units = {name: {"unit": unit} if (unit := each.unit()) else {} for name, each in arranged.components.items()}
        of_roster = (Axis(1), above[-1]) if arranged.settings.arrange in OF_NODES else above
        return {
            **{name: {**axes, **units[name], **arranged.stamp(name, self.timings["z"].axis)} for name in units},
            "offset": {**axis_keys(Axis(traces, 1.0, 1.0, "Trace"), Axis(1), *above), "label": "Offset", "unit": "m"},
            "sx": positions | {"label": "East"},
            "sy": positions | {"label": "North"},
            "tfile": {**axes, **tfile_keys()},
            "nodes": roster_keys(arranged.settings.key, *of_roster),
        }

    def check_swaps(self, remarks: Remarks) -> None:
        tables, offsets = self.arranged.tables, self.arranged.spread.offsets
        for number in spread(len(offsets), _CHECKED_GATHERS) if len(tables) > 1 else ():
            distances = np.where(tables["z"][number] >= 0, np.abs(offsets[number]), np.inf)
            nearest = distances.ravel().argsort(kind="stable")[:NEAREST_TRACES]
            traces = {name: each.samples(tables[name][number].ravel()[nearest]) for name, each in self.timings.items()}
            if message := swap_warning(traces, self.timings["z"].axis.d):
                which = f"{self.arranged.above[-1].label.lower()} {number + 1}"
                remarks.add(which, f"{message}; check the files and trid=")

    def write(self, writers: Mapping[str, RsfWriter], nodes: slice = _ALL) -> None:
        """All of the delivery, or only some of its whole `nodes`."""
        arranged, spread_out = self.arranged, self.arranged.spread
        points = np.zeros(0) if spread_out.points is None else spread_out.points
        rows = np.s_[:-1] if spread_out.gathers is None else spread_out.gathers
        places, keys = (np.insert(each, len(each), np.nan, 0)[rows] for each in (arranged.receivers, arranged.keys))
        small = {"offset": spread_out.offsets, "sx": points.real, "sy": points.imag}
        for key, values in (small | {"nodes": roster_samples(1 + arranged.numbers, places, keys)}).items():
            if key in writers:
                writers[key].write(values[nodes])

        tables = {name: each[nodes].ravel() for name, each in arranged.tables.items()}
        firsts = range(0, len(tables["z"]), max(1, _SAMPLES_AT_ONCE // self.timings["z"].axis.n))

        def read(first: int) -> dict[str, np.ndarray]:
            some = {name: each[first : first + firsts.step] for name, each in tables.items()}
            block: dict[str, np.ndarray] = {name: self.timings[name].samples(each) for name, each in some.items()}
            if "tfile" in writers:
                block["tfile"] = tfile_rows(arranged.components["z"].delivery, some["z"], self.timings["z"].axis)
            return block

        for block in track(ahead(read, firsts), len(firsts), "blocks"):
            for name, samples in block.items():
                writers[name].write(samples)
