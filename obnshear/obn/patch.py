"""Cross-ghosting on the shots themselves: a bounded patch of them near the node."""

import functools
from dataclasses import dataclass

import torch
from torch import Tensor

from obnshear.device import tensor_rms
from obnshear.obn import policy
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Indices
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.crossghosting import Sides
from obnshear.obn.operators.obliquity import cosine
from obnshear.obn.spread.bare import Ghosting, NoPatch
from obnshear.screening.flaws import unspoilt
from obnshear.transforms.resample import Band


@dataclass(frozen=True)
class Patch:
    """Some of a gather's `traces`, in a `band`. Tensors are (traces, time)."""

    traces: Indices
    band: Band
    data: dict[str, Tensor]
    """Each component as the gather gives it, divided by its entry in `sizes`."""
    sizes: dict[str, float]
    units: float
    """What P has been divided by in all, over Z."""
    waves: Ghosting
    good: Tensor
    """Where the samples are sound, from the direct wave on."""

    @functools.cached_property
    def ghosted(self) -> dict[str, Tensor]:
        """W of each component."""
        return {name: self.waves.ghost(each) for name, each in self.data.items()}

    def oblique(self, pressure: Tensor) -> Tensor:
        return self.waves.angles.scaled(pressure, cosine(self.waves.angles.sine))

    def sides(self, model: NodeModel | None = None, gained: bool = True) -> Sides:
        """(W − 1) Z and cos θ (1 + W) P, with the calibration of a `model` that has one."""
        weights = self.good * self.waves.late * (self.waves.t_gain if gained else 1.0)
        z_side, p_side = self.ghosted["z"] - self.data["z"], self.oblique(self.data["p"] + self.ghosted["p"])
        sides = Sides(z_side, p_side, weights, self.band, self.units)
        return sides.calibrated(model) if model and model.knows("calibration") else sides

    @functools.cached_property
    def unexplained(self) -> float:
        """The share of Z's side that P's does not account for, whatever the gain."""
        return 1 - self.sides(gained=False).matched().explained


def near_patch(gather: ReceiverGather, names: list[str], model: NodeModel) -> Patch:
    """With the likeliest way in which the waves travel, unless another fits clearly better. `names` hold Z and P."""
    if model.position_doubt or not model.knows("water_depth"):
        raise NoPatch(f"the {'position of the node' if model.position_doubt else 'water depth'} is not known")
    rays, band, usable = gather.rays(model), gather.band, gather.usable(*names)
    traces, samples = gather.spread.patch(usable, rays, band, gather.shape[2])
    sample, good = gather.sample(names, traces, samples)
    ramp = torch.arange(1, samples + 1, device=gather.device) / samples
    sizes = {name: tensor_rms(each * ramp) or 1.0 for name, each in zip(names, sample, strict=True)}
    data = {name: band.down(each / sizes[name]) for name, each in zip(names, sample, strict=True)}

    def patch(waves: Ghosting) -> Patch:
        sound = unspoilt(good, round(waves.flaw_seconds / gather.dt)) & usable.flat[traces][:, None]
        fitted = torch.from_numpy(sound[:, :: band.step]).to(gather.device) & waves.window
        return Patch(traces, band, data, sizes, gather.units * sizes["p"] / sizes["z"], waves, fitted)

    best, *others = map(patch, gather.spread.ghostings(traces, data["p"], band, rays))
    return next((each for each in others if each.unexplained < policy.SIMPLER_LEAVES * best.unexplained), best)
