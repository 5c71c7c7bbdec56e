"""How well Z obeys the sea surface: a measure of its noise that needs no truth."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from obnshear.device import CPU, to_tensor
from obnshear.obn.estimate.echo import LineWaves
from obnshear.obn.gather import Recording
from obnshear.obn.geometry import Geometry
from obnshear.obn.operators.crossghosting import Relation
from obnshear.obn.patch import NoRelation, is_carpet, near_patch, take_sounding
from obnshear.screening.gathers import ScreenedGather
from obnshear.traces import Array, live_samples, rms
from obnshear.transforms.wiener import convolve
from obnshear.volume import Volume

_KEYS = {"z": "surface", "input": "surface_input"}


def _residuals(relation: Relation | None, versions: Mapping[str, Tensor | None]) -> dict[str, float]:
    """In dB of P's side. Both versions of Z get the output's calibration, and so the same scale."""
    if relation is None:
        return {_KEYS[name]: math.nan for name in versions}
    sides = {name: relation.z_side(each) for name, each in versions.items() if each is not None}
    p_side = convolve(relation.p_side, relation.calibration(sides["z"]))
    energy = relation.energy(p_side) + 1e-30
    return {
        _KEYS[name]: 10 * math.log10((relation.energy(side + p_side) + 1e-30) / energy) for name, side in sides.items()
    }


def line_residuals(z: Array, before: Array | None, p: Array, dt: float, dx: float | None) -> dict[str, float]:
    """Of the output `z` and, if given, of the input. NaN if the record shows no sea-surface echo."""
    screened = ScreenedGather(z, {"p": p} if before is None else {"p": p, "input": before}, dt)
    data = {"z": screened.main, **screened.others}
    pressure = data.pop("p")
    if not (data["z"].any() and pressure.any()):
        return _residuals(None, dict.fromkeys(data))
    versions = {name: to_tensor(each, CPU, rms(data["z"])) for name, each in data.items()}
    good = torch.from_numpy(screened.good("p") & live_samples(pressure))
    waves = LineWaves(versions["z"], to_tensor(pressure, CPU, rms(pressure)), good, dt, dx)
    sea = waves.sea(versions["z"])
    return _residuals(sea.relation if sea else None, {name: waves.band.down(each) for name, each in versions.items()})


def node_residuals(z: Volume, before: Volume | None, p: Volume, geometry: Geometry, dt: float) -> dict[str, float]:
    """The same on the shots nearest a node, or on its nearest line if it has too few for a carpet."""
    versions = {"z": z} if before is None else {"z": z, "input": before}
    node = Recording({**versions, "p": p}, geometry, dt)
    if not is_carpet(node):
        line = int(node.geometry.offset.min(1).argmin())
        spacing = float(node.geometry.layout(node.usable["z"]).spacing[0])
        return line_residuals(z[line], None if before is None else before[line], p[line], dt, spacing)
    try:
        patch = near_patch(node, list(node.components), take_sounding(node, CPU), CPU)
    except NoRelation:
        return _residuals(None, dict.fromkeys(versions))
    return _residuals(
        patch.relation, {name: patch.data[name] * (patch.scales[name] / patch.scales["z"]) for name in versions}
    )
