"""What stats= measures of a processed node or gather."""

import math
from typing import Any

import numpy as np
import torch

from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.qc.guided import by_hydrophone
from obnshear.report.pictures import pictures
from obnshear.screening.swaps import NEAREST_TRACES, swap_warning
from obnshear.traces import rms
from obnshear.volume import Difference, Volume

_NEAR_LINES, _NEAR_SHOTS, _NEAR_SECONDS = 33, 64, 8.0


def _nearest(geometry: Geometry) -> list[tuple[int, slice]]:
    """The middles of the nearest lines, in the order of the file."""
    shots = geometry.sx.shape[1]
    lines = np.sort(geometry.offset.min(1).argsort(kind="stable")[:_NEAR_LINES])
    firsts = (geometry.offset.argmin(1) - _NEAR_SHOTS // 2).clip(0, max(shots - _NEAR_SHOTS, 0))
    return [(line, slice(firsts[line], firsts[line] + _NEAR_SHOTS)) for line in lines.tolist()]


def measure(
    gather: ReceiverGather, noise: Volume, model: NodeModel, place: complex, device: torch.device
) -> dict[str, Any]:
    """Of a gather as it came, and the `noise` that was taken from its Z."""
    components, dt, geometry = gather.raw, gather.dt, gather.headers
    z = components["z"]
    live, energies = np.zeros(z.shape[:2], bool), np.zeros(2)
    for line in range(z.shape[0]):
        live[line] = (section := z[line]).any(1)
        energies += np.square([rms(section), rms(noise[line])])
    record: dict[str, Any] = {"traces": int(live.sum()), "removed": 100 * energies[1] / (energies[0] or 1)}
    if not live.any():
        return record | {"dead": "Z"}

    # The shots near the node.
    geometry, times = geometry and geometry.checked(live), slice(round(_NEAR_SECONDS / dt))
    blocks = _nearest(geometry) if geometry else [(0, slice(None))]
    near = {name: np.stack([each[(*at, times)] for at in blocks]) for name, each in components.items()}
    if geometry:
        distance = np.stack([geometry.offset[at] for at in blocks])
    else:  # the first arrival is the strongest, and comes first on the nearest trace
        distance = np.where(live, np.abs(near["z"]).argmax(2), np.inf)
    nearest = np.unravel_index(distance.argsort(None, kind="stable")[:NEAREST_TRACES], distance.shape)

    record["dead"] = " and ".join(name.upper() for name, each in near.items() if not np.ptp(each, axis=2).any())
    record["swapped"] = swap_warning({name: each[nearest] for name, each in near.items()}, dt)
    if "p" in near and "P" not in record["dead"]:
        versions = {"z": Difference(z, noise), "input": z, "p": components["p"]}
        record |= by_hydrophone(ReceiverGather(versions, dt, geometry, gather.dx, gather.start), model, device)

    line, shots = blocks[nearest[0][0]]
    record |= pictures(gather, noise, geometry, live, (line, (shots.start or 0) + int(nearest[1][0])), place)
    return {key: value for key, value in record.items() if not isinstance(value, float) or math.isfinite(value)}
