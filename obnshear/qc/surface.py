"""The cross-ghosting residual: a measure of the noise in Z that needs no truth, over a nearly flat earth."""

import math
from dataclasses import replace

from obnshear.device import CPU
from obnshear.obn.estimate.measure import measure_node
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.rotation import as_it_lies
from obnshear.obn.patch import NoPatch, near_patch

_KEYS = {"z": "surface", "input": "surface_input"}


def residuals(gather: ReceiverGather, given: NodeModel) -> dict[str, float]:
    """Of the output "z" and any "input", in dB of P's side, near the node. NaN if there is no sea-surface echo.

    Both get the calibration as trimmed to the output, and so the same scale.
    """
    versions = [name for name in _KEYS if name in gather.raw]
    try:
        if not gather.usable(*gather.raw).any():
            raise NoPatch
        model = measure_node(gather, given, CPU)
        gather = as_it_lies(gather, model)
        if not gather.is_carpet:
            gather = gather.line_alone((gather.nearest_blocks(1)[0][0], slice(None)))
        patch = near_patch(gather, [*versions, "p"], model, CPU)
    except NoPatch:
        return {_KEYS[name]: math.nan for name in versions}
    sides, found = patch.sides(model).matched(), {}
    for name in versions:
        z = patch.data[name] * (patch.scales[name] / patch.scales["z"])
        misfit = (sides if name == "z" else replace(sides, z=patch.ghost(z) - z)).misfit
        found[_KEYS[name]] = 10 * math.log10((misfit + 1e-30) / (sides.energy(sides.p) + 1e-30))
    return found
