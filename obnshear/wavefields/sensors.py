"""Match the geophone to the hydrophone, from the data alone."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from obnshear.device import to_array, to_tensor
from obnshear.errors import warn
from obnshear.gather import Array, rms
from obnshear.node.arrivals import Arrivals
from obnshear.node.calibration import Matcher, convolve, refinement
from obnshear.node.carpet import NoRelation, is_carpet, near_patch
from obnshear.node.line import after_first_arrival, find_line_sea
from obnshear.node.recording import Recording
from obnshear.node.water import Water
from obnshear.transforms.resample import Band
from obnshear.wavefields.settings import UpDownSettings

_MIN_EXPLAINED, _MIN_EXPLAINED_ON_NODE = 0.4, 0.15
_SAMPLED_TRACES = 128
_PULSE_PERIODS = 2.7
_NO_ECHO = (
    "found no sea-surface echo to calibrate on; the gain from the first arrivals includes the seabed's contrast, "
    "and if they are not the direct wave, up and down may be swapped"
)


@dataclass(frozen=True)
class Calibration:
    """Centred filters from Z / cos θ to P and back, between data divided by their `scales`: Z's and then P's."""

    to_p: Tensor
    to_z: Tensor
    scales: tuple[float, float]
    report: str

    def matching(self, settings: UpDownSettings) -> Array:
        """The filter that turns ρ v Z / cos θ into the units of P."""
        return to_array(self.to_p, self.scales[1] / (self.scales[0] * settings.rho * settings.vel))


def known_units(p_scale: float, half: int, settings: UpDownSettings, device: torch.device) -> Calibration:
    spike = torch.eye(2 * half + 1, device=device)[half]
    return Calibration(spike, spike, (p_scale / (settings.rho * settings.vel), p_scale), "units taken as Pa and m/s")


def _both_ways(to_z: Tensor, p: Tensor, good: Tensor, scales: tuple[float, float], how: str) -> Calibration:
    as_z = convolve(p, to_z)
    to_p = Matcher(as_z, good, torch.eye(len(to_z), device=p.device)).taps(p)
    gain, sign = float(p.norm() / as_z.norm()) * scales[1] / scales[0], "down" if (p * as_z).sum() > 0 else "up"
    return Calibration(to_p, to_z, scales, f"calibrated on {how}: P is {gain:.4g} times Z, which is positive {sign}")


def calibrate_line(
    z: Tensor, p: Tensor, good: Tensor, scales: tuple[float, float], water: Water, settings: UpDownSettings
) -> Calibration:
    taps = torch.eye(2 * settings.half_filter(water.dt) + 1, device=z.device)
    delay = 2 * settings.depth / settings.vel if settings.depth else None
    if (sea := find_line_sea(z, p, good, [water], delay)) and sea.explained > _MIN_EXPLAINED:
        to_z = Matcher(sea.relation.p_side, sea.relation.weights, taps).taps(-sea.z_side)
        return _both_ways(to_z, p, good, scales, f"the sea-surface echo at {sea.relation.delay:.3f} s")
    warn(_NO_ECHO)
    first = good & (after_first_arrival(p, water) <= 1.25)
    to_z = Matcher(water.filtered(p, water.cosine), first, taps).taps(z)
    return _both_ways(to_z, p, good, scales, "the first arrivals")


def _from_the_echo(node: Recording, water: tuple[Arrivals, Band], device: torch.device) -> tuple[Tensor, float] | None:
    """The filter of sfobnsub from P to Z, at the band's sampling, and the ratio of the units that it lies between."""
    if not is_carpet(node):
        return None
    try:
        patch = near_patch(node, ["z", "p"], water, device)
    except NoRelation:
        return None
    relation, z_side = patch.relation, patch.relation.z_side(patch.data["z"])
    taps = relation.calibration(z_side)
    if relation.explained(z_side, taps) < _MIN_EXPLAINED_ON_NODE:
        return None
    finer = refinement(relation.p_side, relation.residual(z_side, taps), relation.weights, patch.band.dt)
    if finer is not None:
        taps = torch.nn.functional.pad(taps, [(len(finer) - len(taps)) // 2] * 2) - finer
    return taps, patch.scales["z"] / patch.scales["p"]


def calibrate_node(
    node: Recording, water: tuple[Arrivals, Band], settings: UpDownSettings, device: torch.device
) -> Calibration:
    (arrivals, band), half = water, settings.half_filter(node.dt)
    usable, offset = node.usable["z"] & node.usable["p"], node.geometry.offset
    steep = usable & (offset <= max(arrivals.depth, np.sort(offset[usable])[:_SAMPLED_TRACES][-1]))
    traces = node.geometry.spread_sample(steep, _SAMPLED_TRACES)
    raw, sound = node.sample(["z", "p"], traces)
    if not settings.calib:
        return known_units(rms(raw[1]), half, settings, device)
    scales = rms(raw[0]), rms(raw[1])
    (z, p), good = (
        (to_tensor(*each) for each in zip(raw, [device] * 2, scales, strict=True)),
        torch.from_numpy(sound).to(device),
    )
    taps = torch.eye(2 * half + 1, device=device)

    if echo := _from_the_echo(node, water, device):
        # The same filter at the data's own sampling, from what it does to P in its band.
        in_band, samples = band.down(p), p.shape[1]
        as_z = band.up(convolve(in_band, echo[0]), samples) * (echo[1] * scales[1] / scales[0])
        to_z = Matcher(band.up(in_band, samples), good, taps).taps(as_z)
        return _both_ways(to_z, p, good, scales, "the sea-surface echo")
    warn(_NO_ECHO)
    offsets, times = to_tensor(offset.flat[traces], device), node.dt * torch.arange(p.shape[1], device=device)
    direct = arrivals.direct_time(offsets)
    first = good & ((times - arrivals.origin - direct).abs() < _PULSE_PERIODS / band.top)
    to_z = Matcher(p * arrivals.delay / (2 * direct), first, taps).taps(z)
    return _both_ways(to_z, p, good, scales, "the first arrivals")
