"""Arrange the traces of a SEG-Y file as gathers, and work out their geometry."""

import zlib
from collections.abc import Sequence

import numpy as np

from obnshear.errors import ObnshearError, warn
from obnshear.gather import Array
from obnshear.io.header import Axis
from obnshear.io.segy import SegyFile
from obnshear.volume import spread

_GEOMETRY = "trid", "offset", "scalco", "counit", "sx", "sy", "gx", "gy", "delrt", "215"
COMPONENT_CODES = {"p": 11, "z": 12, "y": 13, "x": 14}
_NO_COMPONENT = {0, 2, 3}  # unknown, dead and dummy
_FARTHEST_METRES = 1e5
_PROBED_TRACES = 16
DEAD = -1


def _scaled(values: np.ndarray, scalar: np.ndarray) -> Array:
    """A SEG-Y scalar multiplies if positive and divides if negative."""
    return values * np.maximum(scalar, 1).astype(float) / np.maximum(-scalar, 1)


def _ranks(labels: np.ndarray) -> np.ndarray:
    """For each label, how many equal ones come before it."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty(len(labels), int)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks


class Component:
    """The traces of one component. `trid` is their identification code; 0 takes all."""

    def __init__(
        self, file: SegyFile, trid: int, key: Sequence[str], sort: Sequence[str], fields: dict[str, np.ndarray]
    ) -> None:
        self.file, self.trid = file, trid
        self.traces = np.flatnonzero((fields["trid"] == trid) | (trid == 0))
        if not len(self.traces):
            raise ObnshearError(f"{file.path}: no trace has trid={trid}; found {np.unique(fields['trid']).tolist()}")
        self._fields = {name: values[self.traces] for name, values in fields.items()}
        self.keys = np.column_stack([0 * self.traces, *(self._fields[name] for name in key)])
        self.order = np.column_stack([0 * self.traces, *(self._fields[name] for name in sort)])

    @property
    def delay(self) -> float:
        """The time of the first sample, in seconds."""
        delays = (
            _scaled(
                self._fields["delrt"],
                self._fields["215"] * np.isin(np.abs(self._fields["215"]), (10, 100, 1000, 10000)),
            )
            / 1e3
        )
        if np.ptp(delays):
            warn(f"{self.file.path}: recording delays run from {delays.min():g} to {delays.max():g} s; o1 is the first")
        return float(delays[0])

    @property
    def offsets(self) -> Array:
        """In metres: from the scaled coordinates where those are usable, otherwise from the offset field."""
        fields, stated = self._fields, self._fields["offset"]
        source, receiver = (_scaled(np.array([fields[end + "x"], fields[end + "y"]]), fields["scalco"]) for end in "sg")
        distance = np.hypot(*(receiver - source))
        both_given = (source.any() and receiver.any()) or not stated.any()
        if (fields["counit"] > 1).any() or not both_given or not 0 < distance.max() < _FARTHEST_METRES:
            return stated * self.file.metres
        if (stated < 0).any():
            return np.where(stated < 0, -distance, distance) * self.file.metres
        # Unsigned offsets would fold a split spread, so the sign is the side of the receiver along the line.
        line = np.linalg.eigh((receiver - source) @ (receiver - source).T)[1][:, -1]
        side = np.sign(line[np.abs(line).argmax()]) * line @ (receiver - source)
        return np.where((side < 0) & ((side > 0).any() or not stated.any()), -distance, distance) * self.file.metres


def read_fields(file: SegyFile, key: Sequence[str], sort: Sequence[str]) -> dict[str, np.ndarray]:
    return file.fields(list(dict.fromkeys((*_GEOMETRY, *key, *sort))))


def default_code(component: str, fields: dict[str, np.ndarray]) -> int:
    """The standard code of the component, unless the file holds a single kind of trace, which is then taken whole."""
    present, code = set(np.unique(fields["trid"]).tolist()) - _NO_COMPONENT, COMPONENT_CODES[component]
    return code if len(present) > 1 or code in present else 0


def arrange(z: Component) -> np.ndarray:
    """(gathers, traces): which of the component's traces goes where, or DEAD. Gathers are in order of their keys."""
    gather = np.unique(z.keys, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort(z.order.T[::-1])
    table = np.full((gather.max() + 1, np.bincount(gather).max()), DEAD)
    table[gather[order], _ranks(gather[order])] = order
    return table


def matched(other: Component, z: Component, table: np.ndarray) -> np.ndarray:
    """`table` for another component: its traces with the same key and sort values as Z's, repeats in file order."""
    rows = np.vstack([np.hstack([each.keys, each.order]) for each in (z, other)])
    labels = np.split(np.unique(rows, axis=0, return_inverse=True)[1].ravel(), [len(z.traces)])
    ours, theirs = (each * len(rows) + _ranks(each) for each in labels)
    _, in_z, in_other = np.intersect1d(ours, theirs, return_indices=True)
    name = f"{other.file.path}, trid={other.trid}"
    unpaired = len(rows) - 2 * len(in_z)
    misplaced = len(in_z) and np.abs(np.abs(z.offsets[in_z]) - np.abs(other.offsets[in_other])).max() > 1
    if not len(in_z) or (z.order.shape[1] == 1 and (unpaired or misplaced)):
        raise ObnshearError(f"{name}: no pairing with Z; set key= and sort= to fields that identify a trace")
    if unpaired:
        warn(
            f"{name}: {len(z.traces) - len(in_z)} traces are missing and left dead, "
            f"and {len(other.traces) - len(in_z)} have no Z"
        )
    partner = np.full(len(z.traces) + 1, DEAD)
    partner[in_z] = in_other
    return partner[table]


def fingerprint(z: Component, table: np.ndarray) -> str:
    """Changes with anything that would send a processed trace back to the wrong place."""
    parts = z.traces[table], z.keys, z.order, np.rint(z.offsets)
    # Files of one component each have the same geometry, and differ only in their samples.
    probes = [z.file.read_traces(z.traces[number], 1).tobytes() for number in spread(len(z.traces), _PROBED_TRACES)]
    return f"{zlib.crc32(b''.join([*(each.astype('<i8').tobytes() for each in parts), *probes])):08x}"


def trace_axis(offsets: Array, table: np.ndarray) -> Axis | None:
    """An offset axis, if most traces are evenly spaced."""
    steps = np.diff(offsets)[table[:, 1:] != DEAD]
    step = float(np.median(steps)) if len(steps) else 0.0
    if not step or np.mean(np.abs(steps / step - 1) < 0.1) < 0.8:
        return None
    return Axis(table.shape[1], float(offsets[0, 0]), step, "Offset", "m")
