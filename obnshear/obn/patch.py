"""The sea-surface relation of a whole node, on a bounded patch of the shots nearest to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.device import to_tensor
from obnshear.obn.estimate.echo import line_band
from obnshear.obn.estimate.firstbreaks import Arrivals, find_arrivals
from obnshear.obn.gather import Recording
from obnshear.obn.geometry import Indices, Layout
from obnshear.obn.operators.crossghosting import Relation
from obnshear.obn.operators.rayleigh import CarpetMirror
from obnshear.obn.operators.regridding import MARGIN
from obnshear.screening.flaws import unspoilt
from obnshear.traces import Array, rms
from obnshear.transforms.resample import Band

SHALLOWEST = 40.0
"""Metres of water, under which the multiples run into the direct wave."""
_PICKED_TRACES, _PICKED_METRES = 300, 1500.0
_SECONDS_AFTER_DIRECT, _TRIPS_AFTER_DIRECT = 2.8, 2.2
_GRID_VALUES, _MOST_SAMPLES = 20e6, 6_000_000  # the budgets: W's cells × frequencies, and a component's samples
_MOST_OVER_BUDGET = 4.0
_FEWEST_LINES, _FEWEST_TRACES = 4, 64
_DIRECT_SECONDS = 0.2  # the direct wave and its first bubble do not obey the relation
_END_SAMPLES = 12


class NoRelation(Exception):
    """Why the relation cannot be set up for a node, in words for the user."""


@dataclass(frozen=True)
class Patch:
    """Some of a node's traces, from the first sample up to `samples`, in a `band`. Tensors are (traces, time)."""

    traces: Indices
    samples: int
    band: Band
    arrivals: Arrivals
    relation: Relation
    data: dict[str, Tensor]
    """Each component, divided by its entry in `scales`."""
    scales: dict[str, float]
    z_side: Tensor
    """(1 − W) Z"""
    good: Tensor
    offsets: Tensor
    sine: Tensor
    """sin θ"""
    since_shot: Tensor
    """Each sample's time in seconds, as (time,). It serves as the gain of time."""
    since_direct: Tensor
    """Seconds after the direct wave."""

    def with_z(self, z: Array) -> "Patch":
        """With other (traces, time) of Z in the place of its own."""
        data = self.band.down(to_tensor(z[:, : self.samples], self.good.device, self.scales["z"]))
        return replace(self, data=self.data | {"z": data}, z_side=self.relation.z_side(data))


def is_carpet(node: Recording) -> bool:
    """Whether there are lines enough to follow a wave across them."""
    usable = node.usable["z"] & node.usable["p"]
    return bool(usable.any(1).sum() >= _FEWEST_LINES and usable.sum() >= _FEWEST_TRACES)


def _nearest_box(layout: Layout, usable: np.ndarray, area: float, most: int) -> Indices:
    """Up to `most` traces around the nearest shot whose grid, with its margins, covers no more than `area`."""
    traces = np.flatnonzero(usable)
    places = layout.places(traces)
    order = (
        np.abs(places - places[np.hypot(*places.T).argmin()]).max(1).argsort(kind="stable")[: max(most, _FEWEST_TRACES)]
    )
    sides = np.maximum.accumulate(places[order]) - np.minimum.accumulate(places[order]) + 2 * MARGIN
    return np.sort(traces[order[: max(_FEWEST_TRACES, int((sides.prod(1) <= area).sum()))]])


def take_sounding(node: Recording, device: torch.device) -> tuple[Arrivals, Band]:
    """The water layer from the nearer shots, and the band that Z and P share."""
    usable = node.usable["z"] & node.usable["p"]
    offset = node.geometry.offset
    traces = node.geometry.spread_sample(usable & (offset < offset[usable].min() + _PICKED_METRES), _PICKED_TRACES)
    z, p = node.sample(["z", "p"], traces)[0]
    band = line_band(to_tensor(z, device, rms(z)), to_tensor(p, device, rms(p)), node.dt)
    return find_arrivals(p, offset.flat[traces], node.dt), band


def describe_water(arrivals: Arrivals, account: Account) -> None:
    report = f"water {arrivals.depth:.1f} m deep at {arrivals.speed:.0f} m/s"
    account.add(report, water_depth=arrivals.depth, water_speed=arrivals.speed)


def near_patch(
    node: Recording,
    names: list[str],
    water: tuple[Arrivals, Band],
    device: torch.device,
    leak: Callable[[dict[str, Array]], Array] | None = None,
) -> Patch:
    """`names` start with "z" and hold "p". `leak` predicts from the components what to take from Z first."""
    (arrivals, band), usable = water, np.logical_and.reduce([node.usable[name] for name in names])
    if usable.sum() < _FEWEST_TRACES:
        raise NoRelation("too few traces are live in every component")
    layout, nearest = node.geometry.layout(node.usable["z"]), float(node.geometry.offset[usable].min())
    if arrivals.depth < SHALLOWEST:
        raise NoRelation(f"the water is under {SHALLOWEST:g} m deep, where the multiples run into the direct wave")
    direct, echo = (arrivals.origin + np.hypot(nearest, n * arrivals.depth) / arrivals.speed for n in (1, 3))
    if echo + _DIRECT_SECONDS > node.dt * node.shape[2] or node.shape[2] < 4 * _END_SAMPLES * band.step:
        raise NoRelation("the record ends before the first water-layer multiple")

    # How long a record, and how many shots, fit the budget of W's grid.
    seconds = direct + max(_SECONDS_AFTER_DIRECT, _TRIPS_AFTER_DIRECT * arrivals.delay)
    samples = min(node.shape[2], round(seconds / node.dt))
    frequencies = band.top * (samples * node.dt + arrivals.delay)
    area = _GRID_VALUES / frequencies * (arrivals.speed / (2 * band.top)) ** 2
    traces = _nearest_box(layout, usable, area, _MOST_SAMPLES // samples)
    # The least patch, and the reach of W from a far one, may still be past the budget.
    places = layout.places(traces)
    if np.prod(np.ptp(places, axis=0) + np.abs(places).max(0) + 2 * MARGIN) > _MOST_OVER_BUDGET * area:
        raise NoRelation("the shots lie too far apart, or too far from the node")

    # Their data in the band, and each sample's angle.
    sample, good = node.sample(names, traces, samples)
    raw = dict(zip(names, sample, strict=True))
    if leak:
        raw["z"] = raw["z"] - leak(raw) * good
    scales = {name: rms(each * np.arange(samples) / samples) for name, each in raw.items()}
    data = {name: band.down(to_tensor(each, device, scales[name])) for name, each in raw.items()}
    times = band.dt * torch.arange(data["z"].shape[1], device=device)
    offsets = to_tensor(node.geometry.offset.flat[traces], device)
    sine, since_shot = arrivals.sine(offsets, times), (times - arrivals.origin).clamp(min=0)
    since_direct, cosine = times - arrivals.origin - arrivals.direct_time(offsets), (1 - sine**2).sqrt()
    # W carries a flaw on to its multiple.
    good = unspoilt(good, round((arrivals.delay + _DIRECT_SECONDS) / node.dt))
    kept = torch.from_numpy(good[:, :: band.step]).to(device) & (times < times[-_END_SAMPLES])

    # The relation. W acts on pressure, so Z goes through it as Z / cos θ.
    mirror = CarpetMirror(layout.places(traces), layout.spacing, times, band.top, arrivals)
    mirrored = mirror(data["p"])
    weights = since_shot * kept * (since_direct > _DIRECT_SECONDS)
    relation = Relation(
        arrivals.delay,
        mirror,
        lambda z: cosine * mirror(z / cosine),
        mirrored,
        cosine * (data["p"] + mirrored),
        weights,
    )
    z_side = relation.z_side(data["z"])
    return Patch(
        traces, samples, band, arrivals, relation, data, scales, z_side, kept, offsets, sine, since_shot, since_direct
    )
