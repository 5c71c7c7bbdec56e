"""The node's position, its clock and its water layer, from the direct wave and its first multiple."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from obnshear.device import to_array
from obnshear.obn import policy
from obnshear.obn.estimate import firstbreaks, multiple
from obnshear.obn.estimate.firstbreaks import FirstBreaks, direct_times, envelope_power, spread_axes
from obnshear.obn.estimate.fitting import Values, fit
from obnshear.obn.estimate.multiple import Echoes, multiple_lags
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.traces import Array

PRIORS = firstbreaks.PRIORS | multiple.PRIORS
# Seconds. Scattered shear and rocking drag a geophone's envelope behind the direct wave.
_HYDROPHONE_PRECISION, _GEOPHONE_PRECISION = 2e-4, 4e-3
_STATIC_SHOTS, _STATIC_DEPTHS = 9, 4.0
_LEADING_EDGE = 0.1  # of a trace's greatest power
_COMPARED_SHOTS, _UNRELATED_SECONDS = 64, 0.15
_LEAST_SHARE = 0.05  # of a line that must run along an axis, for it to tell anything there
_DRIFT = 0.0, 0.1  # seconds from the first line to the last
_REDUCED = firstbreaks.PRIORS | {"reduction": (0.0, 1e-3)}
# Mistakes that a header can hold, as the true size of its metre and of its second.
_UNITS = {
    "the positions are taken as feet": (0.3048, 1.0),
    "the positions are taken as kilometres": (1e3, 1.0),
    "the sample interval is taken as milliseconds, so the time unit is wrong": (1.0, 1e-3),
    "the sample interval is taken as 1000 times longer, so the time unit is wrong": (1.0, 1e3),
}


def picked_components(gather: ReceiverGather) -> list[str]:
    return gather.alive("p") or gather.alive("z", "x", "y")


def principal_motion(motion: Array, steep_traces: int | None = None) -> Array:
    """(components, traces, time) along the direction in which it starts, which steep waves make the vertical.

    Far shots start sideways, so only the first `steep_traces` count. Of each, only the leading edge does,
    since the scattered shear that follows may be stronger than the direct wave.
    """
    balanced = motion / np.abs(motion).max((0, 2), keepdims=True).clip(min=np.finfo(np.float32).tiny)
    steep = balanced[:, :steep_traces]
    loud = np.logical_or.accumulate(np.square(steep).sum(0) > _LEADING_EDGE, 1)
    edge = steep[:, ~np.pad(loud, ((0, 0), (1, 0)))[:, :-1]]
    return np.tensordot(np.linalg.eigh(edge @ edge.T)[1][:, -1], balanced, 1)


def _tested(breaks: FirstBreaks, lines: np.ndarray, start: Values | None = None) -> tuple[Values, policy.HeldOut]:
    """Fit half of the shots, and see how the rest bear that out. From a `start`, the times may be reduced."""
    held_out = np.arange(len(lines)) % 4 > 1  # in twos, since on a line they alternate between its sides
    if start is None:
        values = breaks.followed(breaks.search(len(np.unique(lines[:64]))), ~held_out, firstbreaks.PRIORS)
    else:
        values = breaks.followed(start | {"reduction": 0.0}, ~held_out, _REDUCED)
    return values, policy.HeldOut(breaks.lateness(values, held_out, lines), values)


def _diagnosed(breaks: FirstBreaks, lines: np.ndarray, on_geophones: bool) -> tuple[Values, str]:
    """The fit, and what speaks against it. A cause is named only if the picks fit once it is allowed for."""
    values, test = _tested(breaks, lines)
    reduced, its_test = _tested(breaks, lines, values)
    if reduced["reduction"] > policy.LEAST_REDUCTION and its_test.beats(test):
        speed = 1e-3 / reduced["reduction"]
        return values, f"the direct wave's moveout is that of reduced time, t − offset / ({speed:.1f} km/s)"
    nearest = float(firstbreaks.offsets(values, breaks.shots).min())
    if test.passes and nearest > policy.FARTHEST_DEPTHS * max(values["water_depth"], policy.SHALLOWEST):
        return values, f"the nearest shot is {nearest:.0f} m away, too far to tell the direct wave from others"
    if test.passes and test.is_on_time:
        return values, ""
    for cause, (metre, second) in _UNITS.items():
        other = replace(breaks, shots=breaks.shots * metre, dt=breaks.dt * second, start=breaks.start * second)
        if (its_test := _tested(other, lines)[1]).beats(test) and its_test.is_on_time:
            # Shorter distances explain a slow first arrival, but so does shear.
            caveat = ", unless scattered shear outweighs it on the geophones" * (on_geophones and metre < 1)
            return values, f"the direct wave's moveout fits that of water only if {cause}{caveat}"
    if test.passes:
        return values, ""
    end = breaks.start + breaks.dt * breaks.power.shape[1]
    if end < nearest / values["water_speed"]:
        return values, f"no direct wave is in the record, which ends at {end:.3g} s with no shot within {nearest:.0f} m"
    return values, test.what_was_seen + _signs_of_blending(breaks)


def _signs_of_blending(breaks: FirstBreaks) -> str:
    """Neighbouring shots of a plain record have their strongest arrivals at like times."""
    near = breaks.shots[:_COMPARED_SHOTS]
    times, neighbours = breaks.dt * breaks.power[: len(near)].argmax(1), KDTree(near).query(near, 2)[1][:, 1]
    share = float(np.mean(np.abs(times - times[neighbours]) > _UNRELATED_SECONDS))
    # Plain noise peaks anywhere too, but never far above the rest of its trace.
    if share < 0.5 or np.median(breaks.power[: len(near)]) > 0.01:
        return ""
    return f", and on {share:.0%} of the nearest the strongest arrival is unlike the next shot's, as in blending"


def locate(near: ReceiverGather, model: NodeModel) -> NodeModel:
    """The model with its position, clock and water layer, or with the reason why the first breaks do not give them."""
    names = picked_components(near)
    traces = near.nearest_traces(near.shape[0] * near.shape[1], "z", *names)
    if len(traces) < policy.FEWEST_PICKS or near.shape[2] < policy.FEWEST_SAMPLES:
        return replace(model, position_doubt="there are too few traces or samples to follow the direct wave")
    data = principal_motion(to_array(near.sample(names, traces)[0]), policy.FEWEST_PICKS)
    precision = _HYDROPHONE_PRECISION if names == ["p"] else _GEOPHONE_PRECISION
    breaks = FirstBreaks(
        envelope_power(data, near.dt), near.spread.geometry.points(traces), near.dt, near.start, precision
    )

    # The direct wave alone.
    lines = traces // near.shape[1]
    values, doubt = _diagnosed(breaks, lines, on_geophones=names != ["p"])
    if not doubt:
        picks, values = breaks.picks(values), values | dict.fromkeys(multiple.PRIORS, 0.0)
        used = breaks.within_reach(values) & np.isfinite(picks)
        shots, picks = breaks.shots[used], picks[used]
        echoes = Echoes.of(data[used], shots, picks - near.start, near.dt, values)
        if _is_a_multiple(echoes, values, near, data, breaks.shots):
            doubt = "no direct wave is in the record: the first arrival has the moveout and the echo of a multiple"
    if doubt:
        # Rays need some depth, so the nearest trace's strongest arrival stands for the direct wave.
        depth = model.water_speed * (near.start + near.dt * float(np.median(breaks.power[:3].argmax(1))))
        return replace(model.measured({"water_depth": float(np.clip(depth, 10, 6000))}, {}), position_doubt=doubt)

    # With its multiple, if that is recorded.
    found = echoes.search(values, breaks.fitted(values, used, firstbreaks.PRIORS).errors.get("water_depth", 0.0))
    lags = echoes.picks(found)
    heard = np.isfinite(lags) & (lags < echoes.longest)
    has_multiple = heard.mean() > 0.5 and echoes.strength(multiple_lags(found, echoes.shots)) > policy.WEAKEST_ECHO

    order = (lines[used] - np.mean(lines[used])) / max(np.ptp(lines[used]), 1)

    def misfits(each: Values) -> list[Array]:
        direct = direct_times(each, shots) + each.get("drift", 0.0) * order - picks
        return [direct, (multiple_lags(each, echoes.shots) - lags)[heard]] if has_multiple else [direct]

    given = {key: getattr(model, key) for key in PRIORS if model.is_given(key)}
    start = (found if has_multiple else values) | given
    start["time_zero"] -= ("time_zero" not in given) * np.median(direct_times(start, shots) - picks)
    values, errors = _fitted_along(spread_axes(shots), misfits, start, given, breaks.precision(start))
    if len(np.unique(order)) >= policy.CARPET_LINES:
        # A clock that drifts from line to line passes for a shift across the lines, but for the hyperbolas' shapes.
        drifting = _fitted_along(spread_axes(shots), misfits, values | {"drift": 0.0}, given, breaks.precision(start))
        if policy.is_drifting(drifting[0]["drift"], drifting[1].get("drift", np.inf)):
            values, errors = drifting
    if "water_speed" not in errors | given:  # a record leaves it out, so the other values must suit the usual one
        given["water_speed"] = model.water_speed
        values = _fitted_along(spread_axes(shots), misfits, values, given, breaks.precision(start))[0]
    values.pop("drift", None)
    return model.measured(values | {"water_depth": max(abs(values["water_depth"]), 1.0)}, errors)


def _fitted_along(
    axes: Array, misfits: Callable[[Values], list[Array]], start: Values, given: Values, precision: float
) -> tuple[Values, Values]:
    """The values, and the errors of those that the shots can tell.

    The shift and the slope are fitted along the spread's own `axes`. So one line gives the part that lies along it.
    """
    vectors = {name: [f"{name}_{number}" for number in range(len(axes))] for name in ("shift", "slope")}
    priors = {key: prior for key, prior in PRIORS.items() if key not in given and key[:5] not in vectors}
    priors |= {"drift": _DRIFT} if "drift" in start else {}
    for name, keys in vectors.items():
        priors |= dict.fromkeys(keys, PRIORS[f"{name}_x"])
        start = start | dict(zip(keys, axes @ [start[f"{name}_x"], start[f"{name}_y"]], strict=True))

    def on_the_map(each: Values) -> Values:
        parts = ((name, [each[key] for key in keys] @ axes) for name, keys in vectors.items())
        return each | {f"{name}_{axis}": float(xy[n]) for name, xy in parts for n, axis in enumerate("xy")} | given

    final = fit(lambda each: misfits(on_the_map(each)), start, priors, precision)
    errors = {key: error for key, error in final.errors.items() if error < policy.RESOLVED * priors[key][1]}
    for (name, keys), (axis, shares) in itertools.product(vectors.items(), zip("xy", axes.T, strict=True)):
        told = np.array([key in errors for key in keys])
        if np.linalg.norm(shares[told]) > _LEAST_SHARE:
            errors[f"{name}_{axis}"] = float(np.linalg.norm((shares * [final.errors[key] for key in keys])[told]))
    values = on_the_map(final.values)
    return {key: values[key] for key in start if key in PRIORS or key == "drift"}, errors


def _is_a_multiple(echoes: Echoes, values: Values, near: ReceiverGather, traces: Array, shots: Array) -> bool:
    """A first multiple looks like a direct wave in water three times as deep, but its echo follows thrice as soon."""
    depth, offset = values["water_depth"], firstbreaks.offsets(values, echoes.shots)
    direct = (direct_times(values | {"water_depth": depth / 3}, shots[:1])[0] - near.start) / near.dt
    if traces[0, : max(round(direct) + 1, 0)].any():  # neither muted nor before the record
        return False
    late = multiple_lags(values, echoes.shots)
    soon = (np.hypot(offset, 5 * depth / 3) - np.hypot(offset, depth)) / values["water_speed"]
    trials = np.linspace(0.96, 1.04, 41)[:, None]
    early_echo, own_echo = (float(echoes.strength(trials * lags).max()) for lags in (soon, late))
    can_tell = depth > 3 * policy.SHALLOWEST and np.median(late) < echoes.longest
    return bool(can_tell) and policy.is_a_multiple(early_echo, own_echo)


def line_statics(gather: ReceiverGather, headers: Geometry, names: list[str], model: NodeModel) -> NodeModel:
    """Each line's delay, from its few shots nearest the node, where the direct wave stands alone on those."""
    values, statics = {key: getattr(model, key) for key in firstbreaks.PRIORS}, []
    for line in range(gather.shape[0]):
        shots = np.stack([headers.sx[line], headers.sy[line]], 1)
        offset = firstbreaks.offsets(values, shots)
        nearest = np.sort(offset.argsort(kind="stable")[:_STATIC_SHOTS])
        nearest = nearest[offset[nearest] < _STATIC_DEPTHS * model.water_depth]
        late: Array = np.zeros(0)
        if len(nearest):
            traces = np.nan_to_num([gather.raw[name][line, nearest, :] for name in names], posinf=0, neginf=0)
            power = envelope_power(principal_motion(traces - np.median(traces, 2, keepdims=True)), gather.dt)
            late = FirstBreaks(power, shots[nearest], gather.dt, gather.start, 0.0).picks(values)
            late = (late - direct_times(values, shots[nearest]))[np.isfinite(late)]
        if len(late) < 3:
            statics.append((np.nan, np.nan))
        else:
            # The standard error of a median, from the median deviation.
            error = 1.85 * np.median(np.abs(late - np.median(late))) / np.sqrt(len(late))
            statics.append((float(np.median(late)), float(np.hypot(error, _HYDROPHONE_PRECISION))))
    return replace(model, statics=tuple(statics))
