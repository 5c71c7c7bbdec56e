"""Measure whatever a node's model lacks, in the order in which each step needs the last."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from obnshear.device import masked, tensor_rms, to_array, to_tensor
from obnshear.obn import policy
from obnshear.obn.estimate import firstbreaks
from obnshear.obn.estimate.calibration import calibrate
from obnshear.obn.estimate.echo import Echo, find_echo
from obnshear.obn.estimate.fitting import Prior
from obnshear.obn.estimate.nearest import nearest_part
from obnshear.obn.estimate.orientation import orient
from obnshear.obn.estimate.position import line_statics, locate, picked_components
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import ECHO, FIRST_ARRIVALS, WATER_SPEED, NodeModel
from obnshear.obn.operators.crossghosting import Sides
from obnshear.obn.operators.obliquity import cosine
from obnshear.obn.operators.rays import PULSE_PERIODS
from obnshear.obn.operators.rotation import as_it_lies
from obnshear.traces import onsets
from obnshear.transforms.smooth import fade

_NEAR_TRACES, NEAR_SECONDS = 1536, 12.0
_FIRST_ARRIVAL_TRACES, _SENSORS = 32, {0, 1, -1}


def measure_node(gather: ReceiverGather, given: NodeModel) -> NodeModel:
    """Only a bounded sample of the nearest shots is read. What is `given` is kept."""
    near = nearest_shots(gather)
    return by_reflections(near, given, by_direct_wave(gather, near, given))


def nearest_shots(gather: ReceiverGather) -> Callable[[], ReceiverGather]:
    """They are read once, if they are needed at all."""
    return functools.cache(lambda: nearest_part(gather, _NEAR_TRACES, NEAR_SECONDS))


def by_direct_wave(gather: ReceiverGather, near: Callable[[], ReceiverGather], model: NodeModel) -> NodeModel:
    """The position, the clock and the orientation, if the headers say where the shots were."""
    needs_position = not model.knows(*firstbreaks.PRIORS)
    needs_orientation = bool({"x", "y"} & gather.raw.keys()) and not (_is_oriented(model) or model.radial)
    if gather.headers and (needs_position or needs_orientation) and near().alive("z"):
        if needs_position:
            model = locate(near(), model)
            if not (model.position_doubt or model.statics):
                model = line_statics(gather, gather.headers, picked_components(near()), model)
        if needs_orientation and not model.position_doubt:
            model = orient(near().moved(model.shift_x, model.shift_y), model)
    lacking = [key for key in ("tilt_azimuth", "heading") if not (model.knows(key) or getattr(model, key))]
    if needs_orientation and model.is_given("tilt") and model.tilt and lacking:
        doubt = f"cal= has a tilt but no {lacking[0]}, which the data do not show either"
        sources = {key: each for key, each in model.sources.items() if key != "tilt"}
        return replace(model, tilt=0.0, sources=sources, tilt_doubt=model.tilt_doubt or doubt)
    return model


def by_reflections(nearest: Callable[[], ReceiverGather], given: NodeModel, model: NodeModel) -> NodeModel:
    """The calibration, and a depth that may show that the `model`'s picks were not on the direct wave."""
    if given.knows("calibration", "water_depth", "lowcut", "lag"):
        return model
    if not ((near := nearest()).alive("z", "p") == ["z", "p"] and near.usable("z", "p").any()):
        return model
    found = measure_calibration(as_it_lies(near, model), model)
    if policy.is_contradicted(model.water_depth, model.error("water_depth"), found.water_depth):
        doubt = (
            f"no direct wave was found: the picks fit {model.water_depth:.0f} m of water, and the sea surface's echo "
            f"{found.water_depth:.0f} m"
        )
        return measure_calibration(as_it_lies(near, given), replace(given, position_doubt=doubt))
    return found


def roughly_timed(near: ReceiverGather) -> NodeModel:
    """Under the headers' position, and as deep as the nearest shots' first arrivals are late."""
    traces = np.sort(near.nearest_traces(_FIRST_ARRIVAL_TRACES, "z"))
    times = near.start + near.dt * onsets(near.gathered(traces, near.raw["z"]))
    squares = (WATER_SPEED * times) ** 2 - near.spread.offset.flat[traces] ** 2
    return NodeModel(water_depth=float(np.sqrt(np.median(squares).clip(100, 6000**2))))


def _is_oriented(model: NodeModel) -> bool:
    return model.knows("tilt", "heading", "handedness") and (model.knows("tilt_azimuth") or not model.tilt)


def is_timed(model: NodeModel) -> bool:
    return model.knows("time_zero", "water_depth") and not model.position_doubt


def first_arrivals(gather: ReceiverGather, model: NodeModel) -> Sides:
    """Z and cos θ P in the direct wave, or if that has not been timed, in whatever comes first."""
    band, rays = gather.band, gather.rays(model)
    traces = gather.spread.nearest(gather.usable("z", "p"), _FIRST_ARRIVAL_TRACES)
    both, good = gather.sample(["z", "p"], traces)
    sizes = [tensor_rms(each) or 1.0 for each in both]
    z, p = band.down(both / both.new_tensor(sizes)[:, None, None])
    direct = gather.spread.direct_times(rays).flat[traces]
    peaks = to_tensor(direct if is_timed(model) else band.dt * onsets(to_array(p)), p.device)[:, None]
    window = fade(PULSE_PERIODS - (band.dt * torch.arange(p.shape[1], device=p.device) - peaks).abs() * band.top)
    angles = gather.spread.angles(traces, p, band, rays)
    weights, units = masked(window, good[:, :: band.step].copy()), gather.units * sizes[1] / sizes[0]
    return Sides(z, angles.scaled(p, cosine(angles.sine)), weights, band, units)


def _ends_too_soon(gather: ReceiverGather, model: NodeModel) -> bool:
    rays, nearest = gather.rays(model), float(gather.spread.offset[gather.usable("z", "p")].min())
    multiple = rays.origin + np.hypot(nearest, 3 * rays.depth) / rays.speed + PULSE_PERIODS / gather.band.top
    return model.knows("water_depth") and bool(multiple > gather.dt * gather.shape[2])


def _by_cross_ghosting(echo: Echo, later: Prior, direct: Sides | None, model: NodeModel) -> NodeModel | None:
    """The calibration and the depth. The `direct` wave helps with the shape, and with the kind of sensor."""
    # A near scatterer notches both equations alike, which counts twice as a slope. So the direct wave must show it.
    shape = direct and calibrate([direct], model, _SENSORS)
    both, kinds = ([echo.sides, direct], {0, shape.derivative}) if direct and shape else ([echo.sides], _SENSORS)
    if not (found := calibrate(both, model, kinds, echo.delay, None if model.is_given("water_depth") else later)):
        return None
    if shape and shape.knows("derivative") and shape.derivative == found.derivative:
        found = found.measured({"derivative": found.derivative}, {"derivative": 0.0})
    # If the sides hardly correlate, the gain is too small. Their ratio of amplitudes is good to a factor of e.
    sides, error = echo.sides.calibrated(found), found.error("calibration") / abs(found.calibration)
    ratio = (sides.energy(sides.p) / (sides.energy(sides.z) + 1e-30)) ** (0.5 * error**2 / (1 + error**2))
    found = found.measured(
        {"calibration": found.calibration * ratio}, {"calibration": found.error("calibration") * ratio}
    )
    return replace(found, calibrated_on=ECHO, calibration_doubt=policy.calibration_doubt(error))


def measure_calibration(gather: ReceiverGather, model: NodeModel) -> NodeModel:
    """With the water depth, by cross-ghosting; or else on the first arrivals, which leaves it in doubt.

    `gather` is as the node lies. A given gain stays as it is.
    """
    heard, doubt = None, "there are too few traces or samples"
    if gather.usable("z", "p").sum() >= policy.FEWEST_PICKS and gather.shape[2] >= policy.FEWEST_SAMPLES:
        is_short = _ends_too_soon(gather, model)
        heard = find_echo(gather, model, model.knows("water_depth") and not is_short)
        doubt = f"the record {'ends before the first' if is_short else 'shows no'} water-layer multiple"
    depth = heard[0].delay * model.water_speed / 2 if heard else model.water_depth
    first = first_arrivals(gather, model)
    is_false = policy.is_contradicted(model.water_depth, model.error("water_depth"), depth)
    direct = first if is_timed(model) and depth > policy.SHALLOWEST and not is_false else None
    found = heard and _by_cross_ghosting(*heard, direct, model)
    if found and direct and (doubt := policy.seabed_doubt(direct.calibrated(found).ratio)):
        found = None
    if model.is_given("calibration"):
        if found and not model.knows("lowcut", "lag"):
            return replace(found, calibrated_on=model.calibrated_on, calibration_doubt=model.calibration_doubt)
        return model.with_ghost_delay(found.ghost_delay, heard[1][1]) if heard and found else model
    if found:
        return found
    # Only a direct wave that stands alone is evidence of the sensors' kind.
    found = calibrate([first], model, _SENSORS if direct else {0}) or model.measured({"calibration": first.units}, {})
    return replace(found, calibrated_on=FIRST_ARRIVALS, explained=0.0, calibration_doubt=doubt)
