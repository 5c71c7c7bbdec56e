"""A line of shots with positions, or too few lines to follow a wave across them.

Angles come from rays, so aliasing and gaps do no harm. Exact cross-ghosting is still in f-k along the nearest line.
"""

import copy

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from obnshear.device import to_tensor
from obnshear.obn.geometry import Geometry, Indices
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.ghost import ghosts_by_rays
from obnshear.obn.operators.obliquity import Angles, RayAngles, cosine
from obnshear.obn.operators.rays import PULSE_PERIODS, Rays
from obnshear.obn.spread.bare import BareTraces
from obnshear.screening.flaws import Mask
from obnshear.traces import Array
from obnshear.transforms.resample import Band

_ANGLE_SECONDS = 0.008
_GRAZING_COSINE = 0.4
_Z_SHORTFALL = 1.4  # |Z| is cos θ |P| in a head wave, and about half of that in a direct wave


class ShotLine(BareTraces):
    def __init__(self, geometry: Geometry, usable: Mask) -> None:
        self.geometry, self.offset = geometry, geometry.offset
        self.dx = float(geometry.layout(usable).spacing[0]) if usable.any() else None

    def rays(self, model: NodeModel, start: float) -> Rays:
        return Rays(model.water_depth, model.water_speed, model.time_zero - start)

    def moved(self, shift_x: float, shift_y: float) -> "ShotLine":
        other = copy.copy(self)
        other.geometry = Geometry(self.geometry.sx - shift_x, self.geometry.sy - shift_y)
        other.offset = other.geometry.offset
        return other

    def opposite_pairs(self, usable: Mask, count: int) -> Indices:
        return self.geometry.opposite_pairs(usable, count)

    def _offsets(self, traces: Indices, device: torch.device) -> Tensor:
        return to_tensor(self.offset.flat[traces], device)

    def direct_times(self, rays: Rays) -> Array:
        return rays.origin + np.hypot(self.offset, rays.depth) / rays.speed

    def grid(self, usable: Mask, widest_gap: int) -> tuple[Indices, Array]:
        layout = self.geometry.layout(usable)
        return layout.binned(usable, widest_gap), layout.spacing[::-1]

    def nearest(self, usable: Mask, count: int) -> Indices:
        traces = np.flatnonzero(usable)
        return np.sort(traces[self.offset.flat[traces].argsort(kind="stable")[:count]])

    def angles(self, traces: Indices, like: Tensor, band: Band, rays: Rays) -> Angles:
        times = band.dt * torch.arange(like.shape[-1], device=like.device)
        return RayAngles.of(rays, self._offsets(traces, like.device), times, band.top)

    def rough_ghosts(self, traces: Indices, data: Tensor, dt: float, rays: Rays) -> list[Tensor]:
        return ghosts_by_rays(data, dt, rays, self._offsets(traces, data.device))

    def obliquity(
        self, traces: Indices, p: Tensor, z: Tensor, dt: float, top: float, rays: Rays
    ) -> tuple[Angles, Tensor]:
        # The angle changes slowly, so it is worked out at a coarser interval.
        offsets, step, samples = self._offsets(traces, p.device), max(1, round(_ANGLE_SECONDS / dt)), p.shape[1]
        times = step * dt * torch.arange(-(-samples // step) + 1, device=p.device)
        angles = RayAngles.of(rays, offsets, times, top)
        # Head waves arrive with a grazing direct wave but are steeper, which the size of Z shows.
        first = rays.since_direct(offsets, times[:-1]) < 1.5 * PULSE_PERIODS / top
        z_power, p_power = ((each[:, ::step].square() * first).sum(1, keepdim=True) for each in (z, p))
        least = (_Z_SHORTFALL * (z_power / (p_power + 1e-30)).sqrt()).clamp(max=_GRAZING_COSINE)
        coarse = cosine(angles.sine).maximum(least)[None]
        fine = F.interpolate(coarse, step * (len(times) - 1) + 1, mode="linear", align_corners=True)
        return angles, fine[0, :, :samples]
