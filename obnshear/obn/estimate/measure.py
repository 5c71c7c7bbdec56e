"""Measure whatever a node's model lacks, in the order in which each step needs the last."""

import math
from dataclasses import replace

import numpy as np
import torch

from obnshear.device import tensor_rms, to_tensor
from obnshear.obn import policy
from obnshear.obn.estimate import firstbreaks
from obnshear.obn.estimate.calibration import calibrate
from obnshear.obn.estimate.echo import best_delay, find_echo
from obnshear.obn.estimate.orientation import orient
from obnshear.obn.estimate.position import line_statics, locate, picked_components
from obnshear.obn.estimate.rings import Rings
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import ECHO, FIRST_ARRIVALS, NodeModel
from obnshear.obn.operators.crossghosting import Sides
from obnshear.obn.operators.obliquity import RayAngles, cosine
from obnshear.obn.operators.rays import PULSE_PERIODS, Rays
from obnshear.obn.operators.rotation import as_it_lies
from obnshear.obn.patch import near_patch, patches
from obnshear.transforms.smooth import fade

_NEAR_TRACES, _NEAR_SECONDS = 1536, 12.0
_FIRST_ARRIVAL_TRACES = 32
_DELAY_STEP = 0.12  # periods of the highest frequency


def measure_node(gather: ReceiverGather, model: NodeModel) -> NodeModel:
    """Only a bounded sample of the nearest shots is read. What the `model` already knows is kept."""
    needs_position = gather.headers and not model.knows(*firstbreaks.PRIORS)
    needs_orientation = bool(gather.headers and {"x", "y"} & gather.raw.keys())
    needs_orientation &= not (model.knows("tilt", "heading") or model.radial)
    needs_calibration = "p" in gather.raw and not model.knows("calibration")
    if not (needs_position or needs_orientation or needs_calibration):
        return model
    near = gather.nearest(_NEAR_TRACES, _NEAR_SECONDS)
    if not near.alive("z"):
        return model

    if needs_position and gather.headers:
        model = locate(near, model)
        if not (model.position_doubt or model.statics):
            model = line_statics(gather, gather.headers, picked_components(near), model)
    if needs_orientation and not model.position_doubt:
        model = orient(near.moved(model.shift_x, model.shift_y), model)
    if needs_calibration and near.alive("p") and near.usable("z", "p").any():
        model = measure_calibration(as_it_lies(near, model), model)
    return model


def first_arrivals(gather: ReceiverGather, model: NodeModel) -> Sides:
    """Z and cos θ P in the direct wave."""
    if not gather.headers:
        line = patches(gather, ["z", "p"], model)[0]
        return Sides(line.data["z"], line.oblique(line.data["p"]), line.waves.pulse * line.good, line.band, line.units)
    traces, band, rays = (
        gather.nearest_traces(_FIRST_ARRIVAL_TRACES, "z", "p"),
        gather.band,
        Rays.of(model, gather.start),
    )
    (z, p), good = gather.sample(["z", "p"], traces)
    z_side, p_side = (band.down(each / (tensor_rms(each) or 1.0)) for each in (z, p))
    offsets = to_tensor(gather.spread.offset.flat[traces], z.device)
    times = band.dt * torch.arange(z_side.shape[1], device=z.device)
    window = fade(PULSE_PERIODS - rays.since_direct(offsets, times).abs() * band.top)
    obliquity = cosine(RayAngles.of(rays, offsets, times, band.top).sine)
    weights = window * to_tensor(good[:, :: band.step], z.device)
    return Sides(z_side, obliquity * p_side, weights, band, gather.units * tensor_rms(p) / (tensor_rms(z) or 1.0))


def _on_rings(gather: ReceiverGather, model: NodeModel, direct: Sides) -> tuple[float, NodeModel]:
    """The calibration, and the share of Z that it explains. The depth is refined with it."""
    rings = Rings(gather, model)
    shape = calibrate([direct], model) or model

    def fitted(line_source: bool) -> tuple[float, NodeModel]:
        def explained(delay: float) -> float:
            return rings.cross_ghosted(line_source, delay).calibrated(shape).matched().explained

        # Reflections pull the multiple's picks aside, and cross-ghosting cancels them.
        delay = (
            model.ghost_delay
            if model.is_given("water_depth")
            else best_delay(explained, model.ghost_delay, _DELAY_STEP / gather.band.top)
        )
        sides = rings.cross_ghosted(line_source, delay)
        # A near scatterer notches both equations alike, which counts twice as a slope. So the direct wave must show it.
        found = calibrate([sides, direct], model.with_ghost_delay(delay), sorted({0, shape.derivative}, key=abs))
        return (sides.calibrated(found).explained, found) if found else (0.0, model)

    point = fitted(line_source=False)
    line = fitted(line_source=True) if gather.shape[0] == 1 else point  # one line may be of a 2-D model
    return line if 1 - line[0] < policy.FREEDOM_LEAVES * (1 - point[0]) else point


def _on_line(gather: ReceiverGather, model: NodeModel) -> tuple[float, NodeModel]:
    """The same without positions, where the first arrival may be no direct wave."""
    sides = near_patch(gather, ["z", "p"], model).sides(gained=False)
    return (sides.calibrated(found).explained, found) if (found := calibrate([sides], model)) else (0.0, model)


def _no_echo(gather: ReceiverGather, model: NodeModel) -> str:
    if model.position_doubt or not model.knows("water_depth"):
        return "the water layer is not known" if gather.headers else "the record shows no water-layer multiple"
    if gather.headers:
        nearest = float(gather.spread.offset[gather.usable("z", "p")].min())
        multiple = model.time_zero + np.hypot(nearest, 3 * model.water_depth) / model.water_speed
        if multiple + PULSE_PERIODS / gather.band.top > gather.start + gather.dt * gather.shape[2]:
            return "the record ends before the first water-layer multiple"
    return ""


def _is_sizeable(gather: ReceiverGather) -> bool:
    return gather.usable("z", "p").sum() >= policy.FEWEST_PICKS and gather.shape[2] >= policy.FEWEST_SAMPLES


def with_echo(gather: ReceiverGather, model: NodeModel) -> NodeModel:
    """With the water depth under a line that has no positions, if that is not known and P shows it."""
    if gather.headers or model.knows("water_depth") or not _is_sizeable(gather):
        return model
    return find_echo(patches(gather, ["z", "p"], model), model)


def measure_calibration(gather: ReceiverGather, model: NodeModel) -> NodeModel:
    """By cross-ghosting, or else on the first arrivals, which leaves it in doubt. `gather` is as the node lies."""
    model, is_sizeable = with_echo(gather, model), _is_sizeable(gather)
    direct, explained = first_arrivals(gather, model), 0.0
    if not (doubt := _no_echo(gather, model) if is_sizeable else "there are too few traces or samples"):
        explained, found = _on_rings(gather, model, direct) if gather.headers else _on_line(gather, model)
        contrast = direct.calibrated(found).ratio if gather.headers else math.nan
        if not (doubt := policy.calibration_doubt(explained, contrast)):
            return replace(found, calibrated_on=ECHO, explained=explained, calibration_doubt="")
    found = calibrate([direct], model) or model.measured({"calibration": direct.units}, {})
    return replace(found, calibrated_on=FIRST_ARRIVALS, explained=max(explained, 0.0), calibration_doubt=doubt)
