"""A whole node, screened, that is read a sample or a block of traces at a time."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.spatial import KDTree

from obnshear.account import Account
from obnshear.obn.geometry import Geometry, Indices
from obnshear.progress import track
from obnshear.screening.flaws import Mask, set_aside
from obnshear.screening.outliers import NOISY
from obnshear.screening.working import ScreenedVolume
from obnshear.traces import Array, live_samples
from obnshear.transforms.patches import Patcher
from obnshear.volume import Volume

_BLOCK_SAMPLES = 2**20
_TILE_SAMPLES, _TILE_TRACES, _SHARED_TRACES = 2**19, 96, 32
_LEAST_SHARE = 0.25  # a component with fewer traces would leave the others too few to learn from
_NEARBY_SHOTS = 48

Block = tuple[int, slice]
"""A line, and some of its shots."""


class Recording:
    """`components` are (lines, shots, time) by name: "z" and any of "x", "y" and "p". Reads give working copies."""

    def __init__(self, components: Mapping[str, Volume], geometry: Geometry, dt: float) -> None:
        self.dt, self.shape = dt, components["z"].shape
        # Each line is cut into the fewest equal blocks of about `_BLOCK_SAMPLES` at most.
        self.block_width = -(-self.shape[1] // -(-self.shape[1] * self.shape[2] // _BLOCK_SAMPLES))
        self._tile = max(_TILE_TRACES, _TILE_SAMPLES // self.shape[2])
        self.components = {name: ScreenedVolume(volume, dt) for name, volume in components.items()}
        lines = track(range(self.shape[0]), self.shape[0], "screening lines")
        # (lines, components, shots), and zero for a dead trace
        levels = np.array([[each.flaws(line).level for each in self.components.values()] for line in lines])
        recorded = levels[:, list(components).index("z")] > 0
        self.geometry = geometry.checked(recorded)
        self.usable: dict[str, Mask] = {}
        """For each component, the (lines, shots) that are neither dead nor noisy."""
        for (name, volume), level in zip(self.components.items(), levels.swapaxes(0, 1), strict=True):
            noisy = self._noisy_among_lines(level * recorded)
            for line in range(self.shape[0]):
                volume.flaws(line).noisy |= noisy[line]
            self.usable[name] = (level > 0) & ~np.array([volume.flaws(line).noisy for line in range(self.shape[0])])

    def _noisy_among_lines(self, level: Array) -> Mask:
        """A line that is noisy from end to end stands out only beside the others."""
        live, noisy = np.flatnonzero(level), np.zeros(level.shape, bool)
        if len(live) > _NEARBY_SHOTS:
            points = self.geometry.points(live)
            nearby = KDTree(points).query(points, _NEARBY_SHOTS)[1]
            noisy.flat[live] = level.flat[live] > NOISY * np.median(level.flat[live][nearby], 1)
        return noisy

    def alive(self, *names: str) -> list[str]:
        """Those of these components that were given, and that recorded a fair share of Z's traces."""
        fewest = _LEAST_SHARE * self.usable["z"].sum()
        return [name for name in names if name in self.usable and self.usable[name].sum() > fewest]

    def sample(self, names: list[str], traces: Indices, samples: int | None = None) -> tuple[Array, Mask]:
        """The first `samples` of these traces as (components, traces, time), and where all are fit to learn from."""
        lines, shots = np.divmod(traces, self.shape[1])
        times = slice(samples)
        data = np.empty((len(names), len(traces), len(range(self.shape[2])[times])), np.float32)
        good = np.ones(data.shape[1:], bool)
        for line in np.unique(lines).tolist():
            here = lines == line
            for number, name in enumerate(names):
                data[number, here] = self.components[name][line, shots[here], times]
                good[here] &= self.components[name].flaws(line).good(shots[here])[:, times]
        return data, good & live_samples(data[0])

    def gathered(self, traces: Indices, read: Callable[[Block], Array]) -> Array:
        """(traces, time) for `traces` in rising order, from what reads a block at a time."""
        lines, shots = np.divmod(traces, self.shape[1])
        rows = [(line, shots[lines == line]) for line in np.unique(lines).tolist()]
        return np.concatenate([read((line, slice(here[0], here[-1] + 1)))[here - here[0]] for line, here in rows])

    def blocks(self, label: str) -> Iterator[Block]:
        for line in track(range(self.shape[0]), self.shape[0], label):
            for first in range(0, self.shape[1], self.block_width):
                yield line, slice(first, first + self.block_width)

    def nearest_blocks(self, count: int) -> list[Block]:
        """The middles of the lines nearest the node that have both Z and P."""
        usable = self.usable["z"] & self.usable["p"]
        offset = np.where(usable, self.geometry.offset, np.inf)
        lines = [int(line) for line in offset.min(1).argsort() if usable[line].sum() >= usable.sum(1).max() / 4]
        starts = (offset.argmin(1) - self._tile // 2).clip(0, max(0, self.shape[1] - self._tile))
        return [(line, slice(starts[line], starts[line] + self._tile)) for line in lines[:count]]

    def blended(self, block: Block, method: Callable[[Block], Array], width: int = 0) -> Array:
        """For a method that looks across traces: its (..., traces, time) from overlapping tiles, without seams.

        A `width` in traces asks for tiles that hold so many, and their overlap too.
        """
        shots = range(self.shape[1])[block[1]]
        first, last = max(shots.start - _SHARED_TRACES, 0), min(shots.stop + _SHARED_TRACES, self.shape[1])
        total, size = None, width + 2 * _SHARED_TRACES if width else self._tile
        for (part,), weight in Patcher([last - first], [size], [size - _SHARED_TRACES]).tiles():
            tile = method((block[0], slice(first + part.start, first + part.stop)))
            if total is None:
                total = np.zeros((*tile.shape[:-2], last - first, self.shape[2]), np.float32)
            total[..., part, :] += weight.numpy()[:, None] * tile
        assert total is not None
        return total[..., shots.start - first : shots.stop - first, :]

    def sound_samples(self, block: Block, *names: str) -> Mask:
        """Where all these components are live and free of flaws."""
        live = np.logical_and.reduce([live_samples(self.components[name].raw[block[0], block[1], :]) for name in names])
        return live & self.unflawed(block, list(names))

    def unflawed(self, block: Block, names: list[str]) -> Mask:
        """Like `sound_samples`, but dead traces and mutes count as sound."""
        return np.logical_and.reduce([self.components[name].flaws(block[0]).good(block[1]) for name in names])

    def raw_without_noisy(self, block: Block) -> dict[str, Array]:
        """For a method that screens a line again, and cannot see that all of it is noisy."""
        return {name: each.raw[block] * self.usable[name][block][:, None] for name, each in self.components.items()}

    def describe_flaws(self, account: Account) -> None:
        volumes, lines = self.components.values(), range(self.shape[0])
        flawed = np.logical_or.reduce([[each.flaws(line).flawed_traces for line in lines] for each in volumes])
        counts = {name.upper(): each.counts for name, each in self.components.items()}
        account.add(set_aside(counts), flawed=int(flawed.sum()))
