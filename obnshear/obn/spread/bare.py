"""Traces without positions. A wave's direction is its dip in f-k, which lacks the crossline part."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import label, median_filter
from torch import Tensor

from obnshear.obn.geometry import Geometry, Indices
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.ghost import Ghost, LineGhost, ghosts_by_dip
from obnshear.obn.operators.obliquity import Angles, DipAngles, cosine
from obnshear.obn.operators.rays import Rays
from obnshear.screening.flaws import Mask
from obnshear.traces import Array
from obnshear.transforms.resample import Band
from obnshear.transforms.smooth import fade

_USUAL_INTERVAL, _APEX_SECONDS = 25.0, 0.04
_PATCH_SAMPLES, _FEWEST_PATCH_TRACES, _GROUPS = 2**19, 96, 12
_FLAW_SECONDS, _END = 0.45, 0.98  # a filter carries a flaw on, and one that leads reaches past the last samples


class NoPatch(Exception):
    """Why cross-ghosting cannot be set up, in words for the user."""


@dataclass(frozen=True)
class Ghosting:
    """How the waves on a patch of shots travel. Tensors are (traces, time), or broadcast to that."""

    angles: Angles
    ghost: Ghost
    t_gain: Tensor
    window: Tensor
    """Where cross-ghosting may be fitted, if the samples are sound."""
    pulse: Tensor
    """A window on the direct wave."""
    late: Tensor
    """Where that is over."""
    flaw_seconds: float
    """How far a flaw is carried on."""


class BareTraces:
    """One line of shots `dx` apart, or at an unknown interval, whose first arrivals are at those `onsets`."""

    halo = 32
    """How many traces on either side are needed to tell a wave's direction."""
    harmonics = 0
    """Of the azimuth, that the shots resolve."""
    first_z_lag = 2.2
    """Periods of the highest frequency, within which Z may not predict itself. One line is easily learnt by heart."""

    def __init__(self, onsets: Array, dx: float | None) -> None:
        # The node is taken to lie under the middle of the earliest arrivals.
        shots, live = np.arange(len(onsets)), np.isfinite(onsets)
        filled = np.interp(shots, shots[live], onsets[live]) if live.any() else np.zeros(len(shots))
        times = median_filter(filled, 5, mode="nearest")
        early = (times.min() + _APEX_SECONDS - times).clip(min=0)
        runs = label(early)[0]
        apex = np.average(shots, weights=early * (runs == runs[times.argmin()]))
        self.geometry = Geometry.of_line((shots - apex) * (dx or _USUAL_INTERVAL))
        self.dx, self._onsets = dx, times
        self.offset = self.geometry.offset

    def rays(self, model: NodeModel, start: float) -> Rays:
        """For a record whose first sample is at `start`. The earliest arrival stands for the direct wave."""
        return Rays(model.water_depth, model.water_speed, float(self._onsets.min()) - model.ghost_delay / 2)

    def moved(self, shift_x: float, shift_y: float) -> "BareTraces":
        """With the node that far from where the headers put it."""
        return self

    def opposite_pairs(self, usable: Mask, count: int) -> Indices | None:
        """(2, up to `count`) shots of like offset on far sides of the node; or None if the sides are not known."""
        return None

    def direct_times(self, rays: Rays) -> Array:
        """Of each shot, from the first sample. The first arrival stands for the direct wave."""
        return self._onsets[None]

    def grid(self, usable: Mask, widest_gap: int) -> tuple[Indices, Array]:
        """The traces as (rows, columns), with −1 in empty cells; and the interval of each in metres."""
        return np.arange(usable.size)[None], np.full(2, abs(self.dx or _USUAL_INTERVAL))

    def nearest(self, usable: Mask, count: int) -> Indices:
        """Up to `count` traces round the node, in rising order. f-k needs a run of them, so some may be dead."""
        shots = usable.shape[1]
        line, nearest = divmod(int(np.where(usable, self.offset, np.inf).argmin()), shots)
        first = max(0, min(nearest - count // 2, shots - count))
        return line * shots + np.arange(first, min(first + count, shots))

    def angles(self, traces: Indices, like: Tensor, band: Band, rays: Rays) -> Angles:
        """Of the waves on those `traces`, which are shaped `like` that."""
        return DipAngles(like, band.dt, self.dx, rays.speed)

    def rough_ghosts(self, traces: Indices, data: Tensor, dt: float, rays: Rays) -> list[Tensor]:
        """W and W⁻¹ of the `data` on those `traces`, cheaply."""
        return ghosts_by_dip(data, DipAngles(data, dt, self.dx, rays.speed), rays.delay)

    def obliquity(
        self, traces: Indices, p: Tensor, z: Tensor, dt: float, top: float, rays: Rays
    ) -> tuple[Angles, Tensor]:
        """The angles and their cos θ, for P and a Z that is matched to it."""
        dips = DipAngles(p, dt, self.dx, rays.speed)
        return dips, cosine(dips.sine)

    def divided_together(self, traces: Indices) -> tuple[list[Indices], bool]:
        """The sets of them that are deconvolved as one, and whether each is a line."""
        lines = traces // self.offset.shape[1]
        return [traces[lines == line] for line in np.unique(lines)], True

    # Cross-ghosting on the shots themselves.

    def patch(self, usable: Mask, rays: Rays, band: Band, samples: int) -> tuple[Indices, int]:
        """A bounded set of traces near the node to learn from, and how many of their `samples`."""
        return BareTraces.nearest(self, usable, max(_FEWEST_PATCH_TRACES, _PATCH_SAMPLES // samples)), samples

    def ghostings(self, traces: Indices, p: Tensor, band: Band, rays: Rays) -> list[Ghosting]:
        """Of that patch, the likeliest first. Axis 2 may not be the shots' true interval, so a plain delay follows."""
        samples, t_gain = torch.arange(p.shape[1], device=p.device), torch.linspace(0, 1, p.shape[1], device=p.device)
        onset = (p.abs() >= 0.5 * p.abs().amax(1, keepdim=True)).int().argmax(1, keepdim=True)

        def ghosting(angles: DipAngles) -> Ghosting:
            periods = (samples - onset) * band.dt / angles.period(p)
            # The pulse is whole from −0.5 to 1 period, and tapered over a period on either side.
            windows = t_gain < _END, fade(1.75 - (periods - 0.25).abs()), periods > 1.25
            return Ghosting(angles, LineGhost(angles, rays.delay), t_gain, *windows, _FLAW_SECONDS)

        return [ghosting(DipAngles(p, band.dt, dx, rays.speed)) for dx in dict.fromkeys((self.dx, None))]

    def training_sample(self, traces: Indices, count: int) -> tuple[Indices, Indices]:
        """About `count` of the patch's traces, or all if they need one another; and a number that neighbours share."""
        return traces, np.arange(len(traces)) * _GROUPS // len(traces)

    def directions(self, traces: Indices, like: Tensor, band: Band, rays: Rays, as_in: Angles) -> Angles:
        """Of the waves on other `traces`, of the same kind `as_in` a patch."""
        assert isinstance(as_in, DipAngles)
        return DipAngles(like, band.dt, as_in.dx, rays.speed)
