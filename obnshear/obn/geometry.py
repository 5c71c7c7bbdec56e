"""Where a node's shots lie."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obnshear.errors import ObnshearError
from obnshear.traces import Array

Indices = NDArray[np.intp]
"""Of traces, counted through a node line by line."""
Block = tuple[int, slice]
"""A line, and some of its shots."""
Rows = tuple[int, slice | Indices]
"""The same, with shots that need not be neighbours."""

_FARTHEST_NEAREST = 1e5  # metres: if even the nearest shot is further, the positions are not from the node
_CANDIDATES = 48  # on either side, in order of offset
_METRES_A_RIGHT_ANGLE = 20.0  # the mismatch of offset that is as bad as lying only a right angle apart
_LEAST_ANGLE = np.radians(25)


@dataclass(frozen=True)
class Layout:
    """Each shot's distance from the node along the lines and across them, and the usual (shot, line) `spacing`."""

    along: Array
    across: Array
    spacing: Array

    def places(self, traces: Indices) -> Array:
        """(traces, 2)"""
        return np.stack([self.along.flat[traces], self.across.flat[traces]], 1)

    def binned(self, live: NDArray[np.bool_], widest_gap: int) -> Indices:
        """Each live trace once, on a grid of (lines in order across, places along them). Empty cells are −1.

        The pieces of one line share a row. Shots that crowd into one cell push one another along. No more than
        `widest_gap` columns in a row are empty in every line.
        """
        rows: list[Indices] = []
        lines = [np.flatnonzero(live[line]) + line * live.shape[1] for line in np.flatnonzero(live.any(1))]
        for traces in sorted(lines, key=lambda each: np.median(self.across.flat[each])):
            if rows and self._continues(rows[-1], traces):
                traces = np.r_[rows.pop(), traces]
            rows.append(traces[self.along.flat[traces].argsort(kind="stable")])
        columns = []
        for traces in rows:
            wanted, count = (self.along.flat[traces] - self.along[live].min()) / self.spacing[0], np.arange(len(traces))
            # Whatever a line's stagger, its shots keep to the middles of cells, so that none skips one by chance.
            wanted -= np.angle(np.exp(2j * np.pi * wanted).sum()) / (2 * np.pi)
            columns.append(np.maximum.accumulate(np.round(wanted).astype(int) - count) + count)
        used, places = np.unique(np.concatenate(columns), return_inverse=True)
        places = np.r_[0, np.diff(used).clip(max=widest_gap + 1).cumsum()][places]
        grid = np.full((len(rows), places.max() + 1), -1)
        grid[np.repeat(np.arange(len(rows)), [len(each) for each in rows]), places] = np.concatenate(rows)
        return grid

    def _continues(self, row: Indices, piece: Indices) -> bool:
        (first, second), apart = (self.along.flat[each] for each in (row, piece)), self.across.flat
        is_beside = abs(np.median(apart[row]) - np.median(apart[piece])) < self.spacing[1] / 2
        return bool(is_beside and (first.max() < second.min() or second.max() < first.min()))


@dataclass(frozen=True)
class Geometry:
    """Each shot's position from the node in metres, as (lines, shots). Those of dead traces may be anything."""

    sx: Array
    sy: Array

    @classmethod
    def of_line(cls, offsets: Array) -> "Geometry":
        """Offsets without a sign, that fall towards the node and rise again, are given theirs."""
        along, apex = np.array(offsets, float), int(np.argmin(offsets))
        steps = np.diff(along)
        if along[apex] >= 0 and 0 < apex < len(steps) and steps[:apex].max() <= 0 <= steps[apex:].min():
            along[: apex + (along[apex + 1] < along[apex - 1])] *= -1
        return cls(along[None], np.zeros((1, len(along))))

    @property
    def offset(self) -> Array:
        return np.hypot(self.sx, self.sy)

    @property
    def azimuth(self) -> Array:
        return np.arctan2(self.sy, self.sx)

    def points(self, traces: Indices) -> Array:
        """(traces, 2)"""
        return np.stack([self.sx.flat[traces], self.sy.flat[traces]], 1)

    def checked(self, live: NDArray[np.bool_]) -> "Geometry":
        """With the positions of dead traces replaced by one far from the node, since they may be anything."""
        if (unknown := live & ~np.isfinite(self.offset)).any():
            line, shot = np.argwhere(unknown)[0] + 1
            raise ObnshearError(f"sx or sy is NaN or infinite at shot {shot} of line {line}, which is live")
        if live.any() and (nearest := self.offset[live].min()) > _FARTHEST_NEAREST:
            raise ObnshearError(
                f"sx and sy put the nearest shot {nearest / 1e3:.0f} km away; expected metres from the node, "
                "not map coordinates"
            )
        if live.sum() > 1 and not (np.ptp(self.sx[live]) or np.ptp(self.sy[live])):
            raise ObnshearError("sx and sy put every shot in one place; expected each shot's position from the node")
        return Geometry(*(np.where(live, each, _FARTHEST_NEAREST) for each in (self.sx, self.sy)))

    def layout(self, live: NDArray[np.bool_]) -> Layout:
        """Whatever the lines' bearing, and the direction in which each was sailed."""
        points = self.sx + 1j * self.sy
        steps = np.concatenate([np.diff(row[alive]) for row, alive in zip(points, live, strict=True)])
        steps = steps if len(steps) else np.ones(1)
        # Squaring a step doubles its angle, so that opposite directions agree on the bearing.
        turned = points * np.exp(-0.5j * np.angle(np.sum(steps**2)))
        lines = np.array([np.median(row[alive]) for row, alive in zip(turned.imag, live, strict=True) if alive.any()])
        shot_step = float(np.median(np.abs(steps))) or 1.0
        # Lines may come in close pairs, as from two sources, or in pieces. It is the gaps between those that count.
        gaps = np.diff(np.sort(lines))
        line_step = float(np.percentile(gaps, 75)) if len(gaps) else 0.0
        return Layout(turned.real, turned.imag, np.array([shot_step, line_step or shot_step]))

    def spread_sample(self, usable: NDArray[np.bool_], count: int) -> Indices:
        """About `count` usable traces, evenly spread in offset and in azimuth, whatever their order in the file."""
        traces = np.flatnonzero(usable)
        offset, azimuth = self.offset.flat[traces], self.azimuth.flat[traces]
        width = max(float(np.ptp(offset)), 1.0) / np.sqrt(count) if len(traces) else 1.0
        rings = ((offset - offset.min(initial=np.inf)) / width).astype(int)
        order = np.lexsort((offset, azimuth, rings))
        if len(traces) <= count:
            return traces[order]
        # Each ring gets the same share, as far as it has the shots.
        sizes = np.bincount(rings)
        shares = np.arange(1, sizes.max() + 1)
        share = shares[np.searchsorted(np.minimum(shares[:, None], sizes).sum(1), count)]
        # Going round each ring, a trace is taken whenever the running sum of the shares rounds to one more.
        due = np.cumsum(np.minimum(share / sizes[rings[order]], 1))
        return traces[order][np.diff(np.floor(due + 0.5), prepend=0) > 0]

    def opposite_pairs(self, usable: NDArray[np.bool_], count: int) -> Indices:
        """(2, up to `count`) traces, in order of offset. Each pair has about one offset and very different azimuths."""
        offset, azimuth, traces = self.offset.ravel(), self.azimuth.ravel(), np.flatnonzero(usable)
        if not len(traces):
            return np.zeros((2, 0), np.intp)
        first, ordered = self.spread_sample(usable, count), traces[np.lexsort((azimuth[traces], offset[traces]))]
        places = np.searchsorted(offset[ordered], offset[first])[:, None] + np.arange(-_CANDIDATES, _CANDIDATES + 1)
        candidates = ordered[places.clip(0, len(ordered) - 1)]
        cosine = np.cos(azimuth[candidates] - azimuth[first, None])
        cost = np.abs(offset[candidates] - offset[first, None]) + _METRES_A_RIGHT_ANGLE * (1 + cosine)
        best = np.arange(len(first)), cost.argmin(1)
        return np.stack([first, candidates[best]])[:, cosine[best] < np.cos(_LEAST_ANGLE)]


def map_points(places: np.ndarray) -> Array:
    """(places, 2), from east + i north."""
    return np.column_stack([places.real, places.imag])
