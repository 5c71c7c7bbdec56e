"""A line of shots with positions, or too few lines to follow a wave across them.

Angles come from rays, so aliasing and gaps do no harm. Exact cross-ghosting is still in f-k along the nearest line.
"""

import copy

import torch
import torch.nn.functional as F
from torch import Tensor

from obnshear.device import to_tensor
from obnshear.obn.geometry import Geometry, Indices, Rows
from obnshear.obn.operators.ghost import ghosts_by_rays
from obnshear.obn.operators.obliquity import Angles, RayAngles, cosine
from obnshear.obn.operators.rays import PULSE_PERIODS, Rays
from obnshear.obn.spread.bare import BareTraces
from obnshear.screening.flaws import Mask
from obnshear.traces import Array

_ANGLE_SECONDS = 0.008
_GRAZING_COSINE = 0.4
_Z_SHORTFALL = 1.4  # |Z| is cos θ |P| in a head wave, and about half of that in a direct wave


class ShotLine(BareTraces):
    def __init__(self, geometry: Geometry, usable: Mask) -> None:
        self.geometry, self.offset = geometry, geometry.offset
        self.dx = float(geometry.layout(usable).spacing[0]) if usable.any() else None

    def moved(self, shift_x: float, shift_y: float) -> "ShotLine":
        other = copy.copy(self)
        other.geometry = Geometry(self.geometry.sx - shift_x, self.geometry.sy - shift_y)
        other.offset = other.geometry.offset
        return other

    def with_positions(self, shots: Mask) -> Mask:
        return shots

    def ray_offsets(self, rows: Rows, device: torch.device) -> Tensor:
        return to_tensor(self.offset[rows], device)

    def grid(self, usable: Mask, widest_gap: int) -> tuple[Indices, Array]:
        layout = self.geometry.layout(usable)
        return layout.binned(usable, widest_gap), layout.spacing[::-1]

    def rough_ghosts(self, rows: Rows, traces: Tensor, dt: float, rays: Rays) -> list[Tensor]:
        return ghosts_by_rays(traces, dt, rays, self.ray_offsets(rows, traces.device))

    def obliquity(self, rows: Rows, p: Tensor, z: Tensor, dt: float, top: float, rays: Rays) -> tuple[Angles, Tensor]:
        # The angle changes slowly, so it is worked out at a coarser interval.
        offsets, step, samples = self.ray_offsets(rows, p.device), max(1, round(_ANGLE_SECONDS / dt)), p.shape[1]
        times = step * dt * torch.arange(-(-samples // step) + 1, device=p.device)
        angles = RayAngles.of(rays, offsets, times, top)
        # Head waves arrive with a grazing direct wave but are steeper, which the size of Z shows.
        first = rays.since_direct(offsets, times[:-1]) < 1.5 * PULSE_PERIODS / top
        z_power, p_power = ((each[:, ::step].square() * first).sum(1, keepdim=True) for each in (z, p))
        least = (_Z_SHORTFALL * (z_power / (p_power + 1e-30)).sqrt()).clamp(max=_GRAZING_COSINE)
        coarse = cosine(angles.sine).maximum(least)[None]
        fine = F.interpolate(coarse, step * (len(times) - 1) + 1, mode="linear", align_corners=True)
        return angles, fine[0, :, :samples]
