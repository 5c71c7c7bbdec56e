"""Z and P averaged over rings of shots round the node, and cross-ghosted there.

The ghost operator is the same at every azimuth, so the averages obey cross-ghosting as the traces do. But a tilt,
leakage, dips, other shots of a blended record and most scattered shear change with azimuth, and cancel. The rings are
not aliased either, since the shots of a carpet lie at all offsets.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from obnshear.device import tensor_rms, to_tensor
from obnshear.obn.estimate.multiple import image_offset
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.crossghosting import Sides
from obnshear.obn.operators.ghost import RingGhost
from obnshear.obn.operators.moveout import Moveout
from obnshear.obn.operators.obliquity import RayAngles, cosine
from obnshear.obn.operators.rays import PULSE_PERIODS, Rays
from obnshear.screening.flaws import unspoilt
from obnshear.traces import Array
from obnshear.transforms.delays import delayed
from obnshear.transforms.smooth import fade, smooth

_FITTED_DEPTHS, _LEAST_METRES, _MARGIN = 2.0, 150.0, 350.0  # the rings that are fitted; the operator needs more beyond
_MOST_TRACES, _MOST_RINGS = 1536, 400
_TRIPS, _LEAST_SECONDS = 2.2, 1.0  # of the record after the direct wave
_NEIGHBOURS, _GROUP, _RAMP_SECONDS = 5, 9, 0.04
_WILD, _WILD_SECONDS = 16.0, 0.04  # times the power by which the group's shots usually differ


def _without_wild(flat: Tensor, good: Tensor, dt: float) -> tuple[Tensor, Tensor]:
    """Z and P, with what is flawed or far from the median of shots of like offset replaced by that median.

    `flat` is (Z and P, traces by offset, τ). Also returns where most of those shots are good.
    """
    count = flat.shape[1]
    size, places = min(_GROUP, count), torch.arange(count, device=flat.device)
    groups = (places[::size].clamp(max=count - size)[:, None] + places[:size]), places // size
    median = flat[:, groups[0]].median(2).values[:, groups[1]]
    away = smooth((flat[1] - median[1]).square(), (_WILD_SECONDS / dt,))
    usual = away[groups[0]].median(1).values[groups[1]] + 0.01 * smooth(median[1].square(), (_WILD_SECONDS / dt,))
    return torch.where(good & (away < _WILD * usual), flat, median), good[groups[0]].float().mean(1)[groups[1]] > 0.7


def _ring_weights(offsets: Tensor, radii: Tensor) -> Tensor:
    """(rings, traces): local linear regression, over about the rings' interval or the nearest few shots."""
    apart = offsets - radii[:, None]
    width = apart.abs().sort(1).values[:, :_NEIGHBOURS][:, -1:].clamp(min=2 * float(radii[0])) / 1.5
    weights = torch.softmax(-0.5 * (apart / width) ** 2, 1)
    centre = (weights * apart).sum(1, keepdim=True)
    spread = (weights * (apart - centre) ** 2).sum(1, keepdim=True) + (0.3 * width) ** 2
    return weights * (1 - centre * (apart - centre) / spread)


class Rings:
    """Of a gather that is seen from the node's true position. Tensors are (rings, time) in the gather's band."""

    def __init__(self, gather: ReceiverGather, model: NodeModel) -> None:
        self._rays, self._band = rays, band = Rays.of(model, gather.start), gather.band
        fitted, traces = max(_FITTED_DEPTHS * rays.depth, _LEAST_METRES), gather.nearest_traces(_MOST_TRACES, "z", "p")
        offsets = gather.spread.offset.flat[traces]
        traces = traces[: max(_GROUP, int((offsets < fitted + _MARGIN).sum()))]
        self._points, farthest = gather.spread.geometry.points(traces), float(offsets[len(traces) - 1])
        fitted = min(fitted, 0.7 * farthest)

        # Their data in the band. A mute, or the quiet before the first arrival, is no flaw.
        direct = rays.origin + np.hypot(fitted, rays.depth) / rays.speed
        samples = round((direct + max(_TRIPS * rays.delay, _LEAST_SECONDS)) / gather.dt)
        (z, p), good = gather.sample(["z", "p"], traces, max(samples, 8 * band.step))
        self._units, device = gather.units * tensor_rms(p) / (tensor_rms(z) or 1.0), gather.device
        self._flawed = to_tensor((~good & np.logical_or.accumulate(good, 1))[:, :: band.step], device)
        self._z, self._p = (band.down(each / (tensor_rms(each) or 1.0)) for each in (z, p))

        self._times = band.dt * torch.arange(self._z.shape[1], device=device)
        cell = max(rays.speed / (3 * band.top), farthest / _MOST_RINGS)
        self._radii = cell * (torch.arange(max(2, int(farthest / cell)), device=device) + 0.5)
        # Outer rings hold more shots, and count for more.
        self._shares = (self._radii.sqrt() * (self._radii <= fitted) * (self._radii > offsets[0] - 2 * cell))[:, None]
        apex = image_offset(rays.depth, model.slope_x, model.slope_y)
        # The moveout drops all that is earlier than offset / speed, so it starts a pulse early.
        early = replace(rays, origin=rays.origin - PULSE_PERIODS / band.top)
        self._moveout = Moveout(early, self._times, farthest + 2 * cell + float(np.hypot(*apex)))
        # What goes up is symmetric about the node. Over a slope, its ghost is symmetric about the multiple's apex.
        self._up, self._down = self._averaged(np.zeros(2)), self._averaged(apex)

    def _averaged(self, centre: Array) -> tuple[Tensor, Tensor, Tensor]:
        """Z, P and where they are good."""
        offsets = np.hypot(*(self._points - centre).T)
        order, radii = offsets.argsort(kind="stable"), self._radii.cpu().numpy()
        rows, offsets = torch.from_numpy(order).to(self._radii.device), offsets[order]
        z, p, flawed = (self._moveout.flattened(each[rows], offsets) for each in (self._z, self._p, self._flawed))
        flat, good = _without_wild(torch.stack([z, p]), flawed < 0.3, self._band.dt / 2)
        weights = _ring_weights(to_tensor(offsets, z.device), self._radii)
        z, p, flawed = (self._moveout.restored(weights @ each, radii) for each in (*flat, (~good).float()))
        return z, p, flawed < 0.2

    def _without_direct(self, rings: Tensor) -> Tensor:
        """The direct wave's bubble does not obey cross-ghosting, nor does the shear that it scatters.

        Both keep its moveout and its amplitude, cos²θ with the source's ghost, so that much is projected out.
        """
        travel = self._rays.direct_time(self._radii)
        shape, shifts = (travel[0] / travel) ** 2, (travel - travel[0])[:, 0] / self._band.dt
        weights = shape * self._shares**2
        flat = delayed(torch.nn.functional.pad(rings, (0, rings.shape[1])), -shifts)
        wavelet = (weights * flat).sum(0) / ((weights * shape).sum() + 1e-30)
        return rings - delayed(shape * wavelet, shifts)[:, : rings.shape[1]]

    def cross_ghosted(self, line_source: bool, delay: float) -> Sides:
        """(W − 1) Z and cos θ (1 + W) P after the direct wave, where W's vertical trip takes `delay`."""
        rays, band, times, (z, p, good) = self._rays, self._band, self._times, self._down
        ghost = RingGhost(self._radii, times, delay, rays.speed, line_source)
        obliquity = cosine(RayAngles.of(rays, self._radii, times, band.top).sine)
        sides = ghost(self._up[0]) - z, obliquity * (p + ghost(self._up[1]))
        # W carries a flaw on to its multiple.
        sound = unspoilt((good & self._up[2]).cpu().numpy(), round(1.2 * rays.delay / band.dt))
        after = fade((rays.since_direct(self._radii, times) - PULSE_PERIODS / band.top) / _RAMP_SECONDS)
        window = after * fade((times[-1] - times) / (2 * _RAMP_SECONDS)) * to_tensor(sound, z.device)
        weights = window * self._shares * (times - rays.origin).clamp(min=0)
        return Sides(self._without_direct(sides[0]), self._without_direct(sides[1]), weights, band, self._units)
