"""Match the geophone to the hydrophone, from the data alone, by filters at the data's own sampling."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.device import to_array, to_tensor
from obnshear.errors import warn
from obnshear.obn.estimate.calibration import ECHO, describe_gain, match_sensors, signed_gain
from obnshear.obn.estimate.echo import after_first_arrival, find_line_sea
from obnshear.obn.estimate.firstbreaks import Arrivals
from obnshear.obn.gather import Recording
from obnshear.obn.operators.ghost import Water
from obnshear.obn.operators.regridding import Moveout, ShotGrid
from obnshear.obn.patch import Patch
from obnshear.obn.updown.settings import UpDownSettings
from obnshear.traces import Array, rms
from obnshear.transforms.resample import Band
from obnshear.transforms.wiener import Matcher, convolve

_MIN_EXPLAINED = 0.4
_SAMPLED_TRACES, _LINE_TRACES, _FEWEST_LINE_TRACES = 128, 192, 8
_PULSE_PERIODS = 2.7  # of the highest frequency, either side of the direct wave
_FIRST_ARRIVALS = "the first arrivals"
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

    def matching(self, settings: UpDownSettings) -> Array:
        """The filter that turns ρ v Z / cos θ into the units of P."""
        return to_array(self.to_p, self.scales[1] / (self.scales[0] * settings.rho * settings.vel))


@dataclass(frozen=True)
class Sensors:
    """Some (traces, time) of Z and P, divided by their `scales`, and where both are `good`."""

    z: Tensor
    p: Tensor
    good: Tensor
    scales: tuple[float, float]

    @classmethod
    def of(cls, z: Array, p: Array, good: np.ndarray, device: torch.device) -> "Sensors":
        scales = rms(z), rms(p)
        return cls(
            to_tensor(z, device, scales[0]), to_tensor(p, device, scales[1]), torch.from_numpy(good).to(device), scales
        )

    def known_units(self, taps: Tensor, settings: UpDownSettings, account: Account) -> Calibration:
        """No filter: Z's scale is set so that P = ρ v Z / cos θ."""
        account.add("units taken as Pa and m/s")
        spike = taps[len(taps) // 2]
        return Calibration(spike, spike, (self.scales[1] / (settings.rho * settings.vel), self.scales[1]))

    def both_ways(self, to_z: Tensor) -> Calibration:
        """With the filter that undoes `to_z` on P, by least squares."""
        to_p = Matcher(convolve(self.p, to_z), self.good, torch.eye(len(to_z), device=to_z.device)).taps(self.p)
        return Calibration(to_p, to_z, self.scales)

    def reported(self, to_z: Tensor, basis: str, account: Account) -> Calibration:
        describe_gain(signed_gain(self.p, convolve(self.p, to_z)) * self.scales[1] / self.scales[0], basis, account)
        return self.both_ways(to_z)


def _free_taps(dt: float, settings: UpDownSettings, device: torch.device) -> Tensor:
    """A spike at each lag: the filters of a `Matcher` whose every tap is free."""
    return torch.eye(2 * settings.half_filter(dt) + 1, device=device)


def _from_line_echo(line: Sensors, water: Water, settings: UpDownSettings, account: Account) -> Calibration | None:
    delay = 2 * settings.depth / settings.vel if settings.depth else None
    sea = find_line_sea(line.z, line.p, line.good, [water], delay)
    if not sea or sea.explained <= _MIN_EXPLAINED:
        return None
    matcher = Matcher(sea.relation.p_side, sea.relation.weights, _free_taps(water.dt, settings, line.p.device))
    account.measures.setdefault("water_depth", sea.relation.delay * settings.vel / 2)
    account.add(f"sea-surface echo at {sea.relation.delay:.3f} s")
    return line.reported(matcher.taps(-sea.z_side), ECHO, account)


def calibrate_line(line: Sensors, water: Water, settings: UpDownSettings, account: Account) -> Calibration:
    """For evenly spaced shots: on the sea-surface echo, or else by Z = c * cos θ P in the first arrivals."""
    taps = _free_taps(water.dt, settings, line.p.device)
    if not settings.calib:
        return line.known_units(taps, settings, account)
    if calibration := _from_line_echo(line, water, settings, account):
        return calibration
    warn(_NO_ECHO)
    first = line.good & (after_first_arrival(line.p, water) <= 1.25)
    return line.reported(
        Matcher(water.filtered(line.p, water.cosine), first, taps).taps(line.z), _FIRST_ARRIVALS, account
    )


def _nearest_line(node: Recording, arrivals: Arrivals, device: torch.device) -> tuple[Sensors, float] | None:
    """The middle of the line nearest the node, interpolated to even shots, and their interval."""
    usable = node.usable["z"] & node.usable["p"]
    offset, layout = np.where(usable, node.geometry.offset, np.inf), node.geometry.layout(usable)
    line = int(offset.min(1).argmin())
    traces = line * node.shape[1] + np.sort(offset[line].argsort()[: min(_LINE_TRACES, usable[line].sum())])
    shots, cell = layout.places(traces), float(layout.spacing[0])
    if len(traces) < _FEWEST_LINE_TRACES or np.ptp(shots[:, 0]) > 4 * cell * _LINE_TRACES:
        return None
    grid = ShotGrid(shots, layout.spacing, cell, as_line=True)
    points = grid.points()
    points = points[(shots[:, 0].min() - cell / 2 < points[:, 0]) & (points[:, 0] < shots[:, 0].max() + cell / 2)]
    offsets, weights = np.hypot(points[:, 0], np.median(shots[:, 1])), grid.weights(points, device)
    moveout = Moveout(arrivals, node.dt * torch.arange(node.shape[2], device=device), offsets.max())
    (z, p), good = node.sample(["z", "p"], traces)
    given = Sensors.of(z, p, good, device)
    z_even, p_even = (
        moveout.restored(weights(moveout.flattened(each, np.hypot(*shots.T))), offsets) for each in (given.z, given.p)
    )
    # A place in a gap is not good, and otherwise as good as its nearest shot.
    gap = np.abs(points[:, :1] - shots[:, 0]).min(1, keepdims=True) > cell
    return Sensors(
        z_even, p_even, given.good[weights.inputs[:, 0]] & torch.from_numpy(~gap).to(device), given.scales
    ), cell


def calibrate_node(
    node: Recording,
    water: tuple[Arrivals, Band],
    patch: Patch | None,
    settings: UpDownSettings,
    device: torch.device,
    account: Account,
) -> Calibration:
    """On the sea-surface echo of the `patch`; or else on that of one line; or else on the first arrivals."""
    (arrivals, band), taps = water, _free_taps(node.dt, settings, device)
    usable, offset = node.usable["z"] & node.usable["p"], node.geometry.offset
    near = usable & (offset <= max(arrivals.depth, np.sort(offset[usable])[:_SAMPLED_TRACES][-1]))
    traces = node.geometry.spread_sample(near, _SAMPLED_TRACES)
    (z, p), good = node.sample(["z", "p"], traces)
    steep = Sensors.of(z, p, good, device)
    if not settings.calib:
        return steep.known_units(taps, settings, account)

    if patch and (match := match_sensors(patch)):
        # The same filter at the data's own sampling, from what it does to P in its band.
        in_band, samples = band.down(steep.p), node.shape[2]
        units = patch.scales["z"] / patch.scales["p"] * steep.scales[1] / steep.scales[0]
        as_z = band.up(convolve(in_band, match.taps), samples) * units
        describe_gain(match.gain, ECHO, account)
        return steep.both_ways(Matcher(band.up(in_band, samples), steep.good, taps).taps(as_z))

    # The first multiple travels three depths.
    has_echo = arrivals.origin + 1.5 * arrivals.delay < node.dt * node.shape[2]
    if has_echo and not patch and (even := _nearest_line(node, arrivals, device)):
        line_water = Water(even[0].p, node.dt, even[1], arrivals.speed)
        if calibration := _from_line_echo(even[0], line_water, settings, account):
            return calibration

    warn(_NO_ECHO)
    direct = arrivals.direct_time(to_tensor(offset.flat[traces], device))
    late = node.dt * torch.arange(node.shape[2], device=device) - arrivals.origin - direct
    first = steep.good & (late.abs() < _PULSE_PERIODS / band.top)
    # Z = c * cos θ P in the direct wave, whose cos θ is its vertical time over its own.
    to_z = Matcher(steep.p * arrivals.delay / (2 * direct), first, taps).taps(steep.z)
    return steep.reported(to_z, _FIRST_ARRIVALS, account)
