"""A carpet of shots, on which a wave can be followed in both directions. W is Rayleigh's integral."""

import numpy as np
import torch
from torch import Tensor

from obnshear.obn import policy
from obnshear.obn.geometry import Geometry, Indices, Layout
from obnshear.obn.operators.obliquity import Angles
from obnshear.obn.operators.rayleigh import CarpetGhost
from obnshear.obn.operators.rays import PULSE_PERIODS, Rays
from obnshear.obn.operators.regridding import MARGIN
from obnshear.obn.spread.bare import Ghosting, NoPatch
from obnshear.obn.spread.shotline import ShotLine
from obnshear.screening.flaws import Mask
from obnshear.transforms.resample import Band
from obnshear.transforms.smooth import fade

_SECONDS_AFTER_DIRECT, _TRIPS_AFTER_DIRECT = 2.8, 2.2
_GRID_VALUES, _MOST_SAMPLES = 20e6, 6_000_000  # the budgets: W's cells × frequencies, and a component's samples
_MOST_OVER_BUDGET = 4.0
_DIRECT_SECONDS = 0.2  # the direct wave and its first bubble do not obey cross-ghosting
_RAMP_PERIODS, _END_SAMPLES = 1.9, 12
_GROUP_METRES = 150.0


def _nearest_box(layout: Layout, usable: Mask, area: float, most: int) -> Indices:
    """Up to `most` traces around the nearest shot whose grid, with its margins, covers no more than `area`."""
    traces, fewest = np.flatnonzero(usable), policy.CARPET_TRACES
    places = layout.places(traces)
    order = np.abs(places - places[np.hypot(*places.T).argmin()]).max(1).argsort(kind="stable")[: max(most, fewest)]
    sides = np.maximum.accumulate(places[order]) - np.minimum.accumulate(places[order]) + 2 * MARGIN
    return np.sort(traces[order[: max(fewest, int((sides.prod(1) <= area).sum()))]])


class ShotCarpet(ShotLine):
    halo, harmonics, first_z_lag = 0, 6, 1.45

    def __init__(self, geometry: Geometry, usable: Mask) -> None:
        super().__init__(geometry, usable)
        self._usable = usable

    def divided_together(self, traces: Indices) -> tuple[list[Indices], bool]:
        return [traces], False

    def patch(self, usable: Mask, rays: Rays, band: Band, samples: int) -> tuple[Indices, int]:
        if usable.sum() < policy.CARPET_TRACES:
            raise NoPatch("too few traces are live in every component")
        if rays.depth < policy.SHALLOWEST:
            raise NoPatch(f"under {policy.SHALLOWEST:g} m of water the multiples run into the direct wave")
        layout, dt = self.geometry.layout(self._usable), band.dt / band.step
        direct, echo = (rays.origin + np.hypot(self.offset[usable].min(), n * rays.depth) / rays.speed for n in (1, 3))
        if echo + _DIRECT_SECONDS > dt * samples or samples < 4 * _END_SAMPLES * band.step:
            raise NoPatch("the record ends before the first water-layer multiple")

        # How long a record, and how many shots, fit the budget of W's grid.
        samples = min(samples, round((direct + max(_SECONDS_AFTER_DIRECT, _TRIPS_AFTER_DIRECT * rays.delay)) / dt))
        area = _GRID_VALUES / (band.top * (samples * dt + rays.delay)) * (rays.speed / (2 * band.top)) ** 2
        traces = _nearest_box(layout, usable, area, _MOST_SAMPLES // samples)
        # The least patch, and the reach of W from a far one, may still be past the budget.
        places = layout.places(traces)
        if np.prod(np.ptp(places, axis=0) + np.abs(places).max(0) + 2 * MARGIN) > _MOST_OVER_BUDGET * area:
            raise NoPatch("the shots lie too far apart, or too far from the node")
        return traces, samples

    def ghostings(self, traces: Indices, p: Tensor, band: Band, rays: Rays) -> list[Ghosting]:
        times, layout = band.dt * torch.arange(p.shape[1], device=p.device), self.geometry.layout(self._usable)
        since_direct = rays.since_direct(self._offsets(traces, p.device), times)
        return [
            Ghosting(
                self.angles(traces, p, band, rays),
                CarpetGhost(layout.places(traces), layout.spacing, times, band.top, rays),
                t_gain=(times - rays.origin).clamp(min=0),
                window=(times < times[-_END_SAMPLES]) & (since_direct * band.top > -PULSE_PERIODS),
                pulse=fade((PULSE_PERIODS - since_direct.abs() * band.top) / _RAMP_PERIODS),
                late=since_direct > _DIRECT_SECONDS,
                flaw_seconds=rays.delay + _DIRECT_SECONDS,  # W carries it on to its multiple
            )
        ]

    def training_sample(self, traces: Indices, count: int) -> tuple[Indices, Indices]:
        in_patch = np.zeros(self.offset.shape, bool)
        in_patch.flat[traces] = True
        traces = np.sort(self.geometry.spread_sample(in_patch, count))
        # Squares of shots, numbered so that those side by side differ.
        return traces, np.floor(self.geometry.points(traces) / _GROUP_METRES).astype(int) @ [1, 2]

    def directions(self, traces: Indices, like: Tensor, band: Band, rays: Rays, as_in: Angles) -> Angles:
        return self.angles(traces, like, band, rays)
