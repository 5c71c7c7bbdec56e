"""What a receiver offers those beside it: its Z and P, which they read at the offsets of their own shots.

At equal offsets the reflections of two receivers have one moveout, and differ only by the dips between them. So the
receivers need not share their shots.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from obnshear.device import masked, to_array
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Indices
from obnshear.obn.model import NodeModel
from obnshear.traces import Array
from obnshear.volume import Scratch, Volume

_LEAN = np.array([0.08, 0.13])  # of an interval, so that shots halfway between two others all choose the same side


@dataclass(frozen=True)
class Neighbour:
    """`z` and `p` are near unit size, and zero where either is flawed."""

    z: Volume
    p: Volume
    traces: Indices
    points: Array
    """Of those usable `traces`, from the receiver's true position."""
    time_zero: float

    @classmethod
    def of(cls, gather: ReceiverGather, model: NodeModel, scratch: Scratch, name: str = "z") -> "Neighbour":
        """With the component of that `name` as its Z."""
        z, p, usable = scratch(gather.shape), scratch(gather.shape), gather.usable(name, "p")
        for rows in gather.blocks():
            sound = gather.sound_samples(rows, name, "p") & usable[rows][:, None]
            z[rows], p[rows] = (to_array(masked(each, sound)) for each in gather.read(rows, [name, "p"]).values())
        traces = np.flatnonzero(usable)
        return cls(z, p, traces, gather.spread.geometry.points(traces), model.time_zero)

    def matched(self, points: Array, spacing: Array) -> Indices:
        """Its trace at each of another receiver's `points`, whose shots have that `spacing`; or −1 if it has none."""
        apart, nearest = KDTree(self.points).query(points + _LEAN * spacing.min())
        return np.where(apart < 0.8 * spacing.max(), self.traces[nearest], -1)

    def read(self, traces: Indices) -> Array:
        """Z and P as (2, traces, time)."""
        data, (lines, shots) = np.zeros((2, len(traces), self.z.shape[2]), "f4"), np.divmod(traces, self.z.shape[1])
        for line in np.unique(lines[traces >= 0]).tolist():
            here = lines == line
            run = slice(shots[here].min(), shots[here].max() + 1)
            data[:, here] = [each[line, run, :][shots[here] - run.start] for each in (self.z, self.p)]
        return data
