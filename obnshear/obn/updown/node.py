"""The stages of sfjsr on a whole node in order: calibration, noise, up and down, and their quotient.

U = (P − c⁻¹ * (Z − noise) / cos θ) / 2,    D = P − U,    R = U / D
"""

from dataclasses import dataclass

import numpy as np
import torch

from obnshear.account import Account
from obnshear.device import computing
from obnshear.errors import warn
from obnshear.obn.estimate.firstbreaks import Arrivals
from obnshear.obn.gather import Block, Recording
from obnshear.obn.geometry import Geometry, Indices
from obnshear.obn.noise.mask.masking import NodeScatter
from obnshear.obn.patch import NoRelation, Patch, describe_water, is_carpet, near_patch, take_sounding
from obnshear.obn.updown.deconvolution import NodeDeconvolution
from obnshear.obn.updown.sensors import calibrate_node
from obnshear.obn.updown.settings import UpDownSettings
from obnshear.obn.updown.sparsity import sparsity_share
from obnshear.obn.updown.summation import Separator
from obnshear.traces import Array, live_samples, rms
from obnshear.transforms.resample import Band
from obnshear.volume import Scratch, Volume

_JUDGED_LINES = 3
_FEWEST_TO_DIVIDE, _FEWEST_SAMPLES_TO_DIVIDE = 8, 32


@dataclass(frozen=True)
class NodeFields:
    """Volumes of zeros for the results, as (lines, shots, time), and where to get more."""

    noise: Volume
    up: Volume
    decon: Volume | None
    scratch: Scratch


def updown_node(
    z: Volume, p: Volume, geometry: Geometry, dt: float, settings: UpDownSettings, fields: NodeFields, account: Account
) -> Array:
    """Write the `fields`, and return the filter that matches Z to P."""
    with computing(settings) as device:
        node = Recording({"z": z, "p": p}, geometry, dt)
        node.describe_flaws(account)
        if not (node.usable["z"] & node.usable["p"]).any():
            if node.alive("z", "p"):
                warn("no trace is live in both Z and P; Z is left as it is, and up and down are each half of P")
            for line in range(z.shape[0]):
                fields.up[line] = p[line] / 2
            account.add("a sensor is dead")
            return settings.no_filter(dt)

        # The water layer.
        arrivals, band = take_sounding(node, device)
        water = (arrivals.in_water(settings.depth, settings.vel) if settings.depth else arrivals), band
        describe_water(water[0], account)
        patch = _patch(node, water, device) if settings.calib or settings.lam is None else None

        # Unless λ is given, the scattering filter goes first. Then its noise does not bias the one calibration.
        scatter, filtered = NodeScatter(node, water, device), False
        if patch and settings.lam is None and (filtered := scatter.learn_filter(patch, 1.0, account)):
            patch = patch.with_z(
                node.gathered(patch.traces, lambda each: node.components["z"][each] - scatter.noise(each))
            )
        calibration = calibrate_node(node, water, patch, settings, device, account)

        # One decision on joint sparsity.
        separator = Separator(node, *water, calibration, scatter.noise if filtered else None)
        share = 1.0 if settings.lam else 0.0
        if settings.lam is None:
            excesses = [separator.excess(block) for block in node.nearest_blocks(_JUDGED_LINES)]
            share = sparsity_share(float(np.mean(excesses)), account)

        # Up and down, and their quotient.
        def separate(part: Block) -> Array:
            return separator.separate(part, settings, share)

        for block in node.blocks("lines"):
            up, noise = node.blended(block, separate) if share else separate(block)
            fields.up[block] = up * (live_samples(p[block]) | live_samples(z[block]))
            if share or filtered:
                fields.noise[block] = noise * node.sound_samples(block, "z")
        if fields.decon is not None:
            _deconvolve(node, water, fields.up, fields.decon, fields.scratch, device)
    return calibration.matching(settings)


def _patch(node: Recording, water: tuple[Arrivals, Band], device: torch.device) -> Patch | None:
    try:
        return near_patch(node, ["z", "p"], water, device) if is_carpet(node) else None
    except NoRelation:
        return None


def _deconvolve(
    node: Recording, water: tuple[Arrivals, Band], up: Volume, result: Volume, scratch: Scratch, device: torch.device
) -> None:
    """A carpet is divided as a whole, and anything less a line at a time."""
    usable, as_lines = node.usable["z"] & node.usable["p"], not is_carpet(node)
    traces, layout = np.flatnonzero(usable), node.geometry.layout(usable)
    scale = np.float32(rms(node.sample(["p"], traces[node.geometry.offset.flat[traces].argsort()[:8]])[0]))

    def up_and_down(some: Indices) -> Array:
        upgoing = node.gathered(some, up.__getitem__)
        return np.stack([upgoing, node.sample(["p"], some)[0][0] - upgoing]) / scale

    lines = traces // node.shape[1]
    for part in [traces[lines == line] for line in np.unique(lines)] if as_lines else [traces]:
        if len(part) < _FEWEST_TO_DIVIDE or node.shape[2] < _FEWEST_SAMPLES_TO_DIVIDE:
            warn("too few traces or samples to deconvolve; decon= is zero there")
        else:
            NodeDeconvolution(layout, part, water, node.shape[2], device, as_lines).write(up_and_down, result, scratch)
