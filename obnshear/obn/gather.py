"""A receiver gather: its components, its spread of shots and its trace edits. A line is a gather of one row."""

import copy
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.device import CPU, masked, streamed, tensor_rms, to_array, to_tensor
from obnshear.errors import warn
from obnshear.obn import policy
from obnshear.obn.edits import TraceEdits
from obnshear.obn.geometry import Block, Geometry, Indices, Rows
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.rays import Rays
from obnshear.obn.spread import Spread, choose_spread
from obnshear.progress import track
from obnshear.screening.flaws import Mask, set_aside
from obnshear.threads import behind
from obnshear.traces import Array, live_samples
from obnshear.transforms.resample import Band, find_band
from obnshear.volume import Scratch, Volume

_BLOCK_SAMPLES = 2**20
_BAND_TRACES, _BAND_METRES, _HIGHEST_HZ = 300, 1500.0, 110.0

Components = dict[str, Tensor]
"""(traces, time) by name, each divided by its entry in the gather's `scales`."""
Step = Callable[[Rows, Components], Components]
"""Gives the components of some rows that it changes or adds."""
Stage = Callable[[Rows, Components], Tensor]
"""Predicts the noise in the Z of some rows, from their components."""


@dataclass(frozen=True)
class Zones:
    """What says where noise may be removed: a `weight` like Z, and without headers the (lines, shots) `offsets`."""

    weight: Volume | None = None
    offsets: Array | None = None
    scratch: Scratch = functools.partial(np.zeros, dtype=np.float32)


@dataclass(frozen=True)
class Fetched:
    """Working copies on the host, of `rows` that hold the `wanted` ones and any neighbours that the steps need."""

    rows: Rows
    wanted: slice | Indices
    data: dict[str, Array]
    live: Mask


class ReceiverGather:
    """`raw` holds (lines, shots, time) by name: "z" and any of "x", "y" and "p". Reads give working copies.

    Without the shots' positions from the `headers` it is one line of shots `dx` apart, or at an unknown interval.
    The first sample is at `start` on the record's clock. It never changes: `on`, `changed` and `less` give others.
    """

    def __init__(
        self,
        raw: Mapping[str, Volume],
        dt: float,
        headers: Geometry | None = None,
        dx: float | None = None,
        start: float = 0.0,
        zones: Zones | None = None,
    ) -> None:
        self.raw, self.shape, self.dt, self.headers, self.dx, self.start = raw, raw["z"].shape, dt, headers, dx, start
        self.device, self._shift, self.zones = CPU, (0.0, 0.0), zones or Zones()
        self._search = functools.partial(TraceEdits, raw, headers, dt)
        self._found: list[tuple[TraceEdits, Spread]] = []  # shared with the gathers that are made from this one
        self._placing: tuple[Step, ...] = ()
        self._removing: tuple[Step, ...] = ()
        self._stored: Volume | None = None
        self._halo = 0
        # Each line is cut into the fewest equal blocks of about `_BLOCK_SAMPLES` at most.
        self.block_width = -(-self.shape[1] // -(-self.shape[1] * self.shape[2] // _BLOCK_SAMPLES))

    # What is known of its traces.

    def _screened(self) -> tuple[TraceEdits, Spread]:
        if not self._found:
            edits = self._search(self.device)
            self._found.append((edits, choose_spread(edits.positions, self.dx, edits.usable["z"], edits.onsets)))
        return self._found[0]

    @property
    def _edits(self) -> TraceEdits:
        return self._screened()[0]

    @functools.cached_property
    def spread(self) -> Spread:
        """From the node's true position. Dead traces lie far away."""
        return self._screened()[1].moved(*self._shift)

    @property
    def scales(self) -> dict[str, float]:
        return self._edits.scales

    @property
    def units(self) -> float:
        """What P is divided by as it is read, over Z."""
        return self.scales["p"] / self.scales["z"]

    def usable(self, *names: str) -> Mask:
        """The (lines, shots) that are neither dead nor noisy in any of these components."""
        return np.logical_and.reduce([self._edits.usable[name] for name in names])

    def alive(self, *names: str) -> list[str]:
        """Those of these components that were given, and that recorded a fair share of Z's traces."""
        fewest = policy.LEAST_LIVE_SHARE * self.usable("z").sum()
        return [name for name in names if name in self.raw and self.usable(name).sum() > fewest]

    @functools.cached_property
    def band(self) -> Band:
        """The frequencies that Z and P share on the nearer shots."""
        usable, offset = self.usable("z", "p"), self.spread.offset
        near = self.spread.geometry.spread_sample(usable & (offset < offset[usable].min() + _BAND_METRES), _BAND_TRACES)
        both = (each / (tensor_rms(each) or 1.0) for each in self.sample(["z", "p"], near)[0])
        return min((find_band(each, self.dt, _HIGHEST_HZ) for each in both), key=lambda band: band.top)

    def nearest_traces(self, count: int, *names: str) -> Indices:
        """Up to `count` that are usable in these components, in order of offset."""
        traces = np.flatnonzero(self.usable(*names))
        return traces[self.spread.offset.flat[traces].argsort(kind="stable")[:count]]

    def rays(self, model: NodeModel) -> Rays:
        return self.spread.rays(model, self.start)

    def numbered(self, rows: Rows) -> Indices:
        return rows[0] * self.shape[1] + np.arange(self.shape[1])[rows[1]]

    def unflawed(self, rows: Rows, *names: str) -> Mask:
        """Where none of these components has a spike, noise or clipping."""
        goods = (self._edits.working[name].flaws(rows[0]).good(rows[1]) for name in names)
        return functools.reduce(np.logical_and, goods)

    def sound_samples(self, rows: Rows, *names: str) -> Mask:
        """Where they are also neither dead nor muted."""
        live = (live_samples(self.raw[name][rows[0], rows[1], :]) for name in names)
        return functools.reduce(np.logical_and, live, self.unflawed(rows, *names))

    def screen(self, account: Account) -> None:
        """Find the flaws of every trace now, and describe them."""
        working, lines = self._edits.working, range(self.shape[0])
        flawed = np.logical_or.reduce([[each.flaws(line).flawed_traces for line in lines] for each in working.values()])
        account.add(set_aside({name.upper(): each.counts for name, each in working.items()}), flawed=int(flawed.sum()))
        if mismatched := int(self._edits.mismatched.sum()):
            account.add(unused := f"P is not used on {mismatched} traces, where its gain beside Z's is unlike the rest")
            warn(unused)

    # Other gathers.

    def _with(self, **changes: object) -> "ReceiverGather":
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def on(self, device: torch.device) -> "ReceiverGather":
        return self._with(device=device)

    def moved(self, shift_x: float, shift_y: float) -> "ReceiverGather":
        """With the node that far from where the headers put it."""
        other = self._with(_shift=(shift_x, shift_y))
        vars(other).pop("spread", None)
        return other

    def without(self, *names: str) -> "ReceiverGather":
        return self._with(raw={name: each for name, each in self.raw.items() if name not in names})

    def changed(self, step: Step) -> "ReceiverGather":
        """With the components that `step` returns in the place of its own, before any noise is taken out."""
        return self._with(_placing=(*self._placing, step))

    def less(self, stage: Stage | None, name: str = "noise", halo: int = 0) -> "ReceiverGather":
        """Without the noise that `stage` predicts as the rows are read, from a `halo` of traces beside them too.

        That noise can be read by its `name`.
        """
        if not stage:
            return self

        def step(rows: Rows, data: Components) -> Components:
            noise = stage(rows, data)
            noise = noise * data["live"] if "live" in data else noise
            return {"z": data["z"] - noise, name: noise}

        return self._with(_removing=(*self._removing, step), _halo=max(halo, self._halo))

    def less_stored(self, noise: Volume) -> "ReceiverGather":
        """With Z as it was recorded less that `noise`, in place of what any stage predicts."""
        return self._with(_removing=(lambda _, data: {"z": data["recorded"] - data["stored"]},), _stored=noise, _halo=0)

    @property
    def _steps(self) -> tuple[Step, ...]:
        return self._placing + self._removing

    @property
    def is_changed(self) -> bool:
        return bool(self._steps)

    # Reading. The host fetches, and may do so ahead; the block then crosses to the device once, for all the steps.

    def widened(self, rows: Rows, halo: int) -> tuple[Rows, slice | Indices]:
        """With a `halo` of traces on either side; and the places of the `rows` among those."""
        if not halo:
            return rows, slice(None)
        shots = np.arange(self.shape[1])[rows[1]]
        first = max(0, shots.min() - halo)
        return (rows[0], slice(first, shots.max() + 1 + halo)), shots - first

    def fetch(self, rows: Rows, names: list[str], samples: int | None = None) -> Fetched:
        rows, wanted = self.widened(rows, self._halo)
        where, needed = (*rows, slice(samples)), self.alive(*self.raw) if self._steps else []
        data = {name: self._edits.working[name][where] for name in self.raw if name in ("z", *names, *needed)}
        stored = {} if self._stored is None else {"stored": self._stored[where]}
        return Fetched(rows, wanted, data | stored, live_samples(data["z"]))

    def stepped(self, fetched: Fetched) -> Components:
        """With Z before the steps as "recorded", and where it is "live" if that is not everywhere."""
        scales = self.scales
        data = {
            name: to_tensor(each, self.device, scales.get(name, scales["z"])) for name, each in fetched.data.items()
        }
        data["recorded"] = data["z"]
        if self._steps and not fetched.live.all():
            data["live"] = torch.from_numpy(fetched.live).to(self.device)
        data = functools.reduce(lambda each, step: each | step(fetched.rows, each), self._steps, data)
        return {name: each[fetched.wanted] for name, each in data.items()}

    def read(self, rows: Rows, names: list[str], samples: int | None = None) -> Components:
        """The first `samples` of these components."""
        data = self.stepped(self.fetch(rows, names, samples))
        return {name: data[name] for name in names}

    def _removed(self, fetched: Fetched, sound: Mask) -> Array:
        data = self.stepped(fetched)
        return to_array(masked(data["recorded"] - data["z"], sound), self.scales["z"])

    def removed(self, rows: Rows) -> Array:
        """What the steps take from Z, in its own units. Its flawed samples are left as they are."""
        return self._removed(self.fetch(rows, []), self.sound_samples(rows, "z"))

    def write_removed(self, noise: Volume, shots: Mask | None = None) -> None:
        """The same for all shots or for these, by stages that draw no random numbers."""

        def fetch(rows: Rows) -> tuple[Rows, Fetched, Mask]:
            return rows, self.fetch(rows, []), self.sound_samples(rows, "z")

        if self._steps:
            blocks = self.blocks() if shots is None else (rows for rows, _ in self.in_blocks(np.flatnonzero(shots)))
            found = streamed(fetch, lambda read: (read[0], self._removed(*read[1:])), blocks, self.device)
            behind(lambda each: noise.__setitem__(*each), found)

    def in_blocks(self, traces: Indices) -> Iterator[tuple[Rows, Indices]]:
        """The `traces` of one block at a time, and their places among all of them."""
        lines, shots = np.divmod(traces, self.shape[1])
        blocks = lines * self.shape[1] + shots // self.block_width
        for places in (np.flatnonzero(blocks == each) for each in np.unique(blocks[traces >= 0])):
            run = slice(shots[places[0]], shots[places[-1]] + 1)  # which is far quicker to read
            yield (int(lines[places[0]]), run if (np.diff(shots[places]) == 1).all() else shots[places]), places

    def sample(self, names: list[str], traces: Indices, samples: int | None = None) -> tuple[Tensor, Mask]:
        """The first `samples` of these traces as (components, traces, time), and where all are fit to learn from."""
        data = torch.empty(len(names), len(traces), len(range(self.shape[2])[:samples]), device=self.device)
        good = np.ones(data.shape[1:], bool)
        for rows, places in self.in_blocks(traces):
            fetched = self.fetch(rows, names, samples)
            read = self.stepped(fetched)
            data[:, places] = torch.stack([read[name] for name in names])
            good[places] = self.unflawed(rows, *names)[:, :samples] & fetched.live[fetched.wanted]
        return data, good

    def gathered(self, traces: Indices, volume: Volume) -> Array:
        """(traces, time) of a volume of the gather's shape, for `traces` in rising order."""
        return np.concatenate([volume[line, shots, :] for (line, shots), _ in self.in_blocks(traces)])

    def blocks(self) -> Iterator[Block]:
        for line in track(range(self.shape[0]), self.shape[0], "lines"):
            for first in range(0, self.shape[1], self.block_width):
                yield line, slice(first, first + self.block_width)
