"""From the sensors' axes to the earth's."""

import math
from dataclasses import replace

import numpy as np
import torch

from obnshear.device import to_tensor
from obnshear.obn import policy
from obnshear.obn.gather import Components, ReceiverGather
from obnshear.obn.geometry import Geometry, Rows
from obnshear.obn.model import NodeModel, sensor_axes
from obnshear.traces import Array


def rotated(matrix: Array, data: dict[str, Array]) -> dict[str, Array]:
    """X, Y and Z through a 3 × 3 `matrix`."""
    return dict(zip("xyz", np.tensordot(matrix.astype(np.float32), [data[name] for name in "xyz"], 1), strict=True))


def _sensing(model: NodeModel) -> Array:
    """From the ground's motion along sx, sy and down to the samples of X, Y and Z."""
    matrix = np.diag([model.gain_x, model.gain_y, 1]) @ model.sensor_axes
    if model.levelled and (verdict := levelling(replace(model, levelled=False))).scale:
        matrix[2] = _upright(model, verdict.scale)[2] @ np.diag([model.gain_x, model.gain_y, 1]) @ model.sensor_axes
    return matrix


def _upright(model: NodeModel, share: float) -> Array:
    """From the samples of X, Y and Z to those of the node without that `share` of its tilt."""
    gains, tipped = np.array([model.gain_x, model.gain_y, 1]), replace(model, tilt=share * model.tilt)
    return gains[:, None] * (sensor_axes(0, 0, model.heading, model.handedness) @ tipped.sensor_axes.T) / gains


def to_earth(model: NodeModel, data: dict[str, Array], shots: tuple[Array, Array] | None) -> tuple[Array, Array, Array]:
    """Along sx, sy and down; or radial, transverse and down if the `shots` are given, from the node."""
    first, second, vertical = rotated(np.linalg.inv(_sensing(model)), data).values()
    if shots is None:
        return first, second, vertical
    horizontal = (first + 1j * second) / _travel(*shots)
    return horizontal.real, horizontal.imag, vertical


def _travel(sx: Array, sy: Array) -> np.ndarray:
    """(shots, 1): the direction from each to the node, as a complex number of size 1."""
    return np.exp(1j * np.nan_to_num(np.arctan2(-sy, -sx)))[:, None]


def _from_radial(gather: ReceiverGather, headers: Geometry) -> ReceiverGather:
    """With horizontals along sx and sy. P waves are the same on a radial at every azimuth, as only a leak should be."""
    if len(gather.alive("x", "y")) < 2:
        return gather.without("x", "y")

    def fixed(rows: Rows, data: Components) -> Components:
        travel = torch.from_numpy(_travel(headers.sx[rows], headers.sy[rows]).astype(np.complex64))
        horizontal = torch.complex(data["x"], data["y"]) * travel.to(gather.device)
        return {"x": horizontal.real.contiguous(), "y": horizontal.imag.contiguous()}

    return gather.changed(fixed)


def levelling(model: NodeModel) -> policy.Verdict:
    slope = math.hypot(model.slope_x, model.slope_y) if model.knows("slope_x") or model.knows("slope_y") else 0.0
    return policy.levelling(
        model.tilt if model.knows("tilt") and not model.levelled else 0.0, model.error("tilt"), slope
    )


def why_not_level(gather: ReceiverGather, model: NodeModel) -> str:
    """Empty if Z is level, or is made so. One line shows only the tilt along it, which the leak filter takes."""
    if model.tilt_doubt and not model.levelled:
        return model.tilt_doubt
    if model.levelled or model.radial or not (gather.headers and {"x", "y"} & gather.raw.keys()):
        return ""
    if len(gather.alive("x", "y")) < 2:
        return "that needs both horizontals" * (gather.shape[0] > 1 or bool(levelling(model).scale))
    if model.knows("tilt") or gather.shape[0] == 1 or model.position_doubt:
        return ""
    return "the direct wave does not show the tilt"


def as_it_lies(gather: ReceiverGather, model: NodeModel) -> ReceiverGather:
    """Seen from the node's true position, and with the node set upright, as far as the model shows either."""
    shifts = [(getattr(model, key), model.error(key)) for key in ("shift_x", "shift_y") if model.knows(key)]
    if shifts and policy.is_misplaced(*np.linalg.norm(shifts, axis=0)):
        gather = gather.moved(model.shift_x, model.shift_y)
    if model.radial and gather.headers:
        return _from_radial(gather, gather.headers)
    if not (share := levelling(model).scale) or len(gather.alive("x", "y")) < 2:
        return gather
    matrix, whole = _upright(model, share), gather.usable(*"xyz")
    scales = np.array([gather.scales[name] for name in "xyz"])
    turn = to_tensor(matrix * scales / scales[:, None], gather.device)

    def upright(rows: Rows, data: Components) -> Components:
        # A shot that lacks a component stays as it is, and so do mutes.
        motion, able = torch.stack([data[name] for name in "xyz"]), torch.from_numpy(whole[rows][:, None])
        able = able.to(gather.device) & data.get("live", True)
        return dict(zip("xyz", torch.where(able, torch.tensordot(turn, motion, 1), motion), strict=True))

    return gather.changed(upright)
