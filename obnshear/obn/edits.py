"""The trace edits of a receiver gather: which traces of each component are fit to use."""

from collections.abc import Mapping

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from obnshear.device import streamed
from obnshear.obn import policy
from obnshear.obn.geometry import Geometry
from obnshear.progress import track
from obnshear.screening.flaws import Mask
from obnshear.screening.outliers import NOISY
from obnshear.screening.working import ScreenedVolume
from obnshear.traces import Array, onsets
from obnshear.volume import Volume

_NEARBY_SHOTS, _SHARING_SHOTS, _NEIGHBOURS = 48, 5, 5
_AT_ONCE = 256


def _scales(sizes: Mapping[str, Array]) -> dict[str, float]:
    """X and Y share one, and whatever is no sensor has Z's."""

    def scale(*names: str) -> float:
        live = np.concatenate([sizes[name][sizes[name] > 0] for name in names if name in sizes])
        return 2.0 ** round(np.log2(np.median(live))) if len(live) else 1.0

    return {name: scale(*{"x": "xy", "y": "xy", "p": "p"}.get(name, "z")) for name in sizes}


class TraceEdits:
    """The flaws of every component, which take a pass over the whole gather to find."""

    def __init__(self, raw: Mapping[str, Volume], headers: Geometry | None, dt: float, device: torch.device) -> None:
        self._dt = dt
        self.working = {name: ScreenedVolume(volume, dt) for name, volume in raw.items()}
        lines = range(raw["z"].shape[0])

        def read(line: int) -> tuple[int, dict[str, Array]]:
            return line, {name: volume[line, :, :] for name, volume in raw.items()}

        def search(each: tuple[int, dict[str, Array]]) -> list[Array]:
            line, components = each
            return [
                self.working[name].search(line, samples, device, f"{name.upper()}, line {line + 1}").level
                for name, samples in components.items()
            ]

        levels = np.array(list(streamed(read, search, track(lines, len(lines), "screening lines"), device)))
        levels = levels.swapaxes(0, 1)  # zero for a dead trace
        recorded = levels[list(raw).index("z")] > 0
        self.positions = headers and headers.checked(recorded)
        self._geometry = self.positions or Geometry.of_line(np.arange(recorded.shape[1], dtype=float))
        self.usable: dict[str, Mask] = {}
        among_lines = self._noisy_among_lines(levels, recorded)
        for (name, volume), level, noisy in zip(self.working.items(), levels, among_lines, strict=True):
            for line in lines:
                volume.flaws(line).noisy |= noisy[line]
            self.usable[name] = (level > 0) & ~np.array([volume.flaws(line).noisy for line in lines])
        sizes = {name: np.array([each.flaws(line).size for line in lines]) for name, each in self.working.items()}
        self.scales = _scales(sizes)
        """A power of two near each component's size, so that no amplitude scale overflows what is read."""
        self.mismatched = np.zeros(recorded.shape, bool)
        if "p" in raw:
            self.mismatched = self._at_another_gain(sizes["z"], sizes["p"], self.usable["z"] & self.usable["p"])
            self.usable["p"] &= ~self.mismatched

    def onsets(self) -> Array:
        """Of the first line, in seconds from the first sample: on P if that is mostly alive, else on Z. NaN if dead."""
        name = "p" if "p" in self.usable and 2 * self.usable["p"].sum() > self.usable["z"].sum() else "z"
        shots = np.arange(self.usable[name].shape[1])
        found = [onsets(self.working[name][0, part, :]) for part in np.array_split(shots, -(-len(shots) // _AT_ONCE))]
        return np.where(self.usable[name][0], self._dt * np.concatenate(found), np.nan)

    def _at_another_gain(self, z: Array, p: Array, usable: Mask) -> Mask:
        """P over Z changes smoothly from shot to shot. A stretch that a step cuts off has another gain."""
        traces, found = np.flatnonzero(usable), np.zeros(usable.shape, bool)
        if len(traces) <= _NEIGHBOURS:
            return found
        ratio, layout = np.log(p.flat[traces] / z.flat[traces]), self._geometry.layout(usable)
        places, step = layout.places(traces) / layout.spacing, np.log(policy.GAIN_STEP)
        neighbours = KDTree(places).query(places, _NEIGHBOURS)[1]
        first, rank = np.nonzero(np.abs(ratio[neighbours] - ratio[:, None]) < step)
        links = coo_array((np.ones(len(first)), (first, neighbours[first, rank])), (len(traces), len(traces)))
        stretches = connected_components(links, directed=False)[1]
        sizes = np.bincount(stretches)
        means = np.bincount(stretches, ratio) / sizes
        # A few shots alone do no harm, and over shallow water the nearest are unlike the rest.
        found.flat[traces] = ((np.abs(means - means[sizes.argmax()]) > step) & (sizes >= _NEIGHBOURS))[stretches]
        return found

    def _noisy_among_lines(self, levels: Array, recorded: Mask) -> Mask:
        """Of (components, lines, shots). A line that is noisy from end to end stands out only beside the others."""
        traces, noisy = np.flatnonzero(recorded), np.zeros(levels.shape, bool)
        if len(recorded) > 1 and len(traces) > _NEARBY_SHOTS:
            points = self._geometry.points(traces)
            centres = points[::_SHARING_SHOTS]
            nearby, own = traces[KDTree(points).query(centres, _NEARBY_SHOTS)[1]], KDTree(centres).query(points)[1]
            for level, found in zip(levels, noisy, strict=True):
                around = np.sort(level.flat[nearby], 1)
                middle = (_NEARBY_SHOTS + (around[:, :-1] == 0).sum(1)) // 2  # of the live ones
                found.flat[traces] = level.flat[traces] > NOISY * around[np.arange(len(centres)), middle][own]
        return noisy
