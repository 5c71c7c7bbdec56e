"""The measures of a result that the hydrophone gives, which need no truth."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch

from obnshear.device import CPU
from obnshear.obn.estimate.measure import measure_node
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import NodeModel
from obnshear.obn.neighbour import Neighbour
from obnshear.obn.operators.rotation import as_it_lies
from obnshear.obn.patch import near_patch
from obnshear.obn.spread.bare import NoPatch
from obnshear.obn.tiles import Tiles, with_ghosts
from obnshear.qc.witness import kept_and_removed
from obnshear.volume import Scratch

_KEYS = {"z": "surface", "input": "surface_input"}


def as_witness(gather: ReceiverGather, given: NodeModel, scratch: Scratch) -> tuple[NodeModel, Neighbour | None]:
    """Its model, and its "input" as others may see it."""
    if not gather.usable("z", "input", "p").any():
        return given, None
    model = measure_node(gather, given)
    return model, Neighbour.of(as_it_lies(gather, model), model, scratch, "input")


def by_hydrophone(
    gather: ReceiverGather, given: NodeModel, device: torch.device = CPU, neighbours: Sequence[Neighbour] = ()
) -> dict[str, float]:
    """Of the output "z", and against any "input" and "truth". What cannot be measured is NaN."""
    gather = gather.on(device)
    versions = [name for name in _KEYS if name in gather.raw]
    keys = ["signal_kept", "noise_removed"] * ("input" in versions)
    keys += [f"{key}_true" for key in keys if "truth" in gather.raw]
    keys += ["signal_kept_error"] * ("input" in versions)
    found = dict.fromkeys([*(_KEYS[name] for name in versions), *keys], math.nan)
    if not gather.usable(*versions, "p").any():
        return found
    model = measure_node(gather, given)
    gather = as_it_lies(gather, model)
    if keys:
        found |= kept_and_removed(Tiles(gather, model, with_ghosts([*gather.raw], model), neighbours).sample())
    return found | _residuals(gather.without("truth"), model, versions)


def _residuals(gather: ReceiverGather, model: NodeModel, versions: list[str]) -> dict[str, float]:
    """Of cross-ghosting near the node, in dB of P's side. All get the calibration as trimmed to the output."""
    try:
        patch = near_patch(gather, [*versions, "p"], model)
    except NoPatch:
        return {}
    sides, found = patch.sides(model).matched(), {}
    for name in versions:
        z_side = (patch.ghosted[name] - patch.data[name]) * (patch.sizes[name] / patch.sizes["z"])
        misfit = replace(sides, z=z_side).misfit
        found[_KEYS[name]] = 10 * math.log10((misfit + 1e-30) / (sides.energy(sides.p) + 1e-30))
    return found
