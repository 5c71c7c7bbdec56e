"""Which traces of a delivery are which component, and which are killed or auxiliary."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.segy.delivery import Delivery
from obnshear.segy.fields import HEADER_BYTES, Field
from obnshear.segy.labels import labelled, ranks
from obnshear.segy.settings import SegySettings
from obnshear.volume import spread

STANDARD_CODES = {"p": 11, "z": 12, "y": 13, "x": 14}
ROTATED_CODES = {"z": 15, "y": 16, "x": 17}
CODE_NAMES = {code: name.upper() for name, code in STANDARD_CODES.items()}
CODE_NAMES |= {1: "seismic", 2: "killed", 3: "dummy", 15: "rotated vertical", 16: "transverse", 17: "radial"}
ALL = 0
UNITS = {1: "Pa", 2: "V", 3: "mV", 5: "m", 6: "m/s", 7: "m/s^2"}
_PROBED_TRACES, _MOST_COMPONENTS = 400, 8
_UNKNOWN, _SEISMIC, KILLED = 0, 1, (2, 3)
AUXILIARY = *range(4, 11), *range(18, 25)
_LONGEST_CYCLE = 8


@dataclass(frozen=True)
class Component:
    """Some `traces` of a delivery, of which the `killed` keep their places. `code` is None for a lone kind of trace."""

    delivery: Delivery
    code: int | None
    traces: np.ndarray
    killed: np.ndarray

    @property
    def timed(self) -> np.ndarray:
        """The traces whose headers give the time axis."""
        return self.traces if self.killed.all() else self.traces[~self.killed]

    @property
    def title(self) -> str:
        return "the component" + f" with the code {self.code}" * (self.code is not None)

    def remark(self, message: str) -> None:
        self.delivery.remark(message)

    def unit(self) -> str:
        """Of its samples, if byte 203 names one. In SU and in revision 0 that byte is free."""
        timed, delivery = self.timed, self.delivery
        if len(np.unique(delivery["205"][timed] * 10.0 ** delivery["209"][timed].clip(-99, 99))) > 1:
            self.remark("the transduction constant differs between traces of one component, and is not applied")
        codes = np.unique(delivery.sampled(timed[spread(len(timed), _PROBED_TRACES)], "203")[0])
        return (
            UNITS.get(int(codes[0]), "")
            if len(codes) == 1 and all(each.layout.revision for each in delivery.files)
            else ""
        )


def compkey_hint(delivery: Delivery, traces: np.ndarray) -> str:
    """What to say of a byte that tells apart the traces which share a source and a receiver, if there is one."""
    where = delivery.positions[traces]
    pairs = labelled(np.round(where.source, 1), np.round(where.receiver, 1), where.stated)
    chosen = np.flatnonzero(pairs < _PROBED_TRACES // _MOST_COMPONENTS)[:_PROBED_TRACES]
    headers = np.concatenate([file.read(own, 0, HEADER_BYTES) for file, _, own in delivery.by_file(traces[chosen])])
    count = int(np.bincount(pairs[chosen]).max())
    for byte in range(HEADER_BYTES, 0, -1) if 1 < count <= _MOST_COMPONENTS else ():
        codes = headers[:, byte - 1]
        if len(np.unique(codes)) == count and not ranks(labelled(pairs[chosen], codes)).any():
            return f"; byte {byte} has the codes {np.unique(codes).tolist()}, so try compkey={byte}:1"
    return ""


def _cycle(codes: np.ndarray, killed: np.ndarray) -> np.ndarray | None:
    """All the codes, if those that are known repeat with a short period."""
    live = np.flatnonzero(~killed)
    for period in range(2, _LONGEST_CYCLE + 1):
        pattern = np.full(period, _UNKNOWN)
        pattern[live % period] = codes[live]
        if len(codes) >= 2 * period and np.array_equal(pattern[live % period], codes[live]):
            return np.where(killed, pattern[np.arange(len(codes)) % period], codes)
    return None


def _lacking(delivery: Delivery, traces: np.ndarray, killed: np.ndarray, settings: SegySettings) -> np.ndarray:
    """All the codes, with that which its shot lacks for each killed trace."""
    where, named = delivery.positions[traces], [delivery[name][traces] for name in (*settings.sort, "fldr")]
    files = np.searchsorted(delivery.starts, traces, "right")
    shots = labelled(
        *named, np.round(where.source), np.round(where.receiver / max(4 * settings.wander, 1)), where.stated
    )
    codes, open_ = delivery["trid"][traces], killed.copy()
    for number in np.unique(files[killed]).tolist():  # a file of one component
        own = np.unique(codes[(files == number) & ~killed])
        if len(own) == 1:
            codes[files == number], open_[files == number] = own[0], False
    counts = {
        code: np.bincount(shots[(codes == code) & ~open_], minlength=shots.max() + 1)
        for code in np.unique(codes[~killed]).tolist()
    }
    fullest = np.max(list(counts.values()), 0).clip(min=1)
    for code, count in counts.items():
        waiting = np.flatnonzero(open_)
        taken = waiting[ranks(shots[waiting]) < (fullest - count)[shots[waiting]]]
        codes[taken], open_[taken] = code, False
    return codes


class Components:
    """Of one delivery. `asked` are the codes that the user named, which are then neither killed nor auxiliary.

    A stamp of `version` 2 knows no rotated codes, and no code of 0 in trid.
    """

    def __init__(self, delivery: Delivery, settings: SegySettings, asked: Collection[int], version: int) -> None:
        self._delivery, self._key, trid = delivery, settings.compkey or "trid", delivery["trid"]
        in_trid = Field.named(self._key) == Field.named("trid")
        # Some contractors count their components 1, 2, 3, 4 there.
        own_meaning = in_trid and bool(settings.compkey or set(asked) & set(KILLED))
        self._killed = np.isin(trid, KILLED) & (not own_meaning)
        self._auxiliary = np.isin(trid, AUXILIARY) & ~np.isin(trid, list(asked) * in_trid) & (not own_meaning)
        if (self._auxiliary | self._killed).all():
            self._auxiliary[:] = False
        self._codes, seismic = delivery[self._key].copy(), np.flatnonzero(~self._auxiliary)
        self._present = set(np.unique(self._codes[~self._auxiliary & ~self._killed]).tolist())
        self._has_zero = version > 2 and bool(settings.compkey) and _UNKNOWN in self._present
        self._present -= set() if self._has_zero else {_UNKNOWN}
        self._rotated = ROTATED_CODES if version > 2 else {}
        if in_trid and self._present and self._killed.any():
            # Killing a trace overwrites its code.
            cycled = _cycle(self._codes[seismic], self._killed[seismic])
            self._codes[seismic] = (
                _lacking(delivery, seismic, self._killed[seismic], settings) if cycled is None else cycled
            )
            self._check_numbered(trid)

    def _check_numbered(self, trid: np.ndarray) -> None:
        counts = [int((trid == code).sum()) for code in (1, 2)]
        if counts[0] > 1 and abs(counts[0] - counts[1]) <= 0.02 * counts[0]:
            self._delivery.remark(
                "as many traces are marked dead as live, with trid=2 and 1; if those number the components, set "
                "compkey=trid and trid="
            )

    def default_code(self, name: str, own_files: bool) -> int | None:
        """The standard one, unless the component has files to itself that hold a single kind of trace."""
        code = STANDARD_CODES[name]
        if code not in self._present and self._rotated.get(name) in self._present:
            if name != "z":
                self._delivery.remark("the horizontals are radial and transverse, so they do not show the node's tilt")
            return self._rotated[name]
        return code if not own_files or len(self._present) > 1 or code in self._present else None

    def marked_as(self) -> str | None:
        """The component that a lone kind of trace claims to be."""
        return next((name for name, code in STANDARD_CODES.items() if self._present == {code}), None)

    def _unclaimed(self) -> np.ndarray:
        """The killed traces of no component, if they are enough to be one."""
        traces = np.flatnonzero(self._killed & ~np.isin(self._codes, list(self._present)))
        live = np.count_nonzero(~self._killed & ~self._auxiliary)
        return traces if self._present and 2 * len(traces) * len(self._present) >= live else traces[:0]

    def _check_unmarked(self) -> None:
        unmarked = np.flatnonzero(np.isin(self._delivery["trid"], (_UNKNOWN, _SEISMIC)))
        for file, _, _ in self._delivery.by_file(unmarked):
            file.remark("it has traces with trid=0 or 1, which names no component, and they are left out; see trid=")

    def _cure(self, found: list[int], parameter: str) -> str:
        """For a component whose code is not among those `found`."""
        delivery, name = self._delivery, parameter.removesuffix("trid")
        elsewhere = (
            f"name its own files with {name}segy="
            + f", or leave out {name}= (in a survey, by components=)" * bool(name)
        )
        if set(found) & set(STANDARD_CODES.values()):
            return f"{elsewhere}; or if one of those is its code, set {parameter}="
        field = ", or compkey= to the field that holds the component" * (self._key == "trid")
        if len(found) > 1:
            return f"set trid=, xtrid=, ytrid= and ptrid= to their components' codes{field}"
        if by_byte := compkey_hint(delivery, np.arange(len(self._codes))):
            return f"set trid=, xtrid=, ytrid= and ptrid= by the field that holds the component{by_byte}"
        where = delivery.positions
        pairs = labelled(np.round(where.source), np.round(where.receiver), where.stated)
        files = np.repeat(np.arange(len(delivery.files)), np.diff(delivery.starts))
        if ranks(labelled(pairs, files)).astype(bool).mean() > 0.4:
            return f"set {parameter}= to it{field}; each shot is there several times, but no one byte tells those apart"
        if ranks(pairs).any():
            return "if each component has its own files, name them apart, as in segy='*_Z.sgy' xsegy='*_X.sgy'"
        return f"{elsewhere}; or if this is it, set {parameter}="

    def select(self, code: int | None, parameter: str) -> Component:
        """With the code ALL in trid, auxiliary traces are taken too."""
        whole, span = code == ALL and self._key == "trid" and not self._has_zero, 256 ** Field.named(self._key).width
        code = code - span if code and span // 2 <= code < span else code  # fields are read with a sign
        traces = np.flatnonzero(whole | (~self._auxiliary & (code is None or self._codes == code)))
        if code in STANDARD_CODES.values() and not len(traces) and len(lost := self._unclaimed()):
            self._delivery.remark(f"no live trace has the code {code}, so its killed traces are taken to be those")
            return Component(self._delivery, code, lost, self._killed[lost])
        if code in STANDARD_CODES.values() and self._key == "trid" and len(traces):
            self._check_unmarked()
        if self._killed[traces].all():
            found = np.unique(self._delivery[self._key]).tolist()
            listed = str(found[:12])[:-1] + ", ..." * (len(found) > 12) + "]"
            hint = self._cure(found, parameter)
            wanted = f"{self._key}={1 if code is None else code}"
            raise ObnshearError(f"{self._delivery.name}: no live trace has {wanted}; found {listed}, so {hint}")
        return Component(self._delivery, code, traces, self._killed[traces])
