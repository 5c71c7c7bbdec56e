"""The node's tilt and heading, from the ground's motion in the direct wave.

A ray with the direction cosines n moves the seabed by (a n₁, a n₂, b n₃) times its pressure, along it and across it.
The seabed sets a and b, which change slowly with the angle. The sensors record that along three axes, which are fitted.

Each component has its own variance. So if one is spoilt, as Z is when the node rocks, the other two decide.

A scatterer near the node moves it in one direction for every shot, just as a tilt seems to. But that comes later, so
only the leading edge of P's pulse is used, and what a longer part of it changes counts as an error.
"""

from dataclasses import replace

import numpy as np

from obnshear.device import to_array
from obnshear.obn import policy
from obnshear.obn.estimate.fitting import Fit, Values, fit
from obnshear.obn.estimate.position import principal_motion
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import NodeModel, sensor_axes
from obnshear.traces import Array, rms
from obnshear.transforms.delays import analytic, windows_at

_TRACES, _NEAREST, _DEPTHS_OUT = 160, 24, 1.0
_BEFORE, _AFTER, _STEP = 0.04, 0.009, 0.002  # seconds around the peak; scattered shear comes after it
_EDGES = 0.2, 0.5  # shares of that window's energy, at which the leading edge and the longer part end
_DRAG = 0.012  # seconds by which it may delay the peak, where that is picked on the geophones
_PRECISION = 0.004  # of the vertical motion
_PRIORS = {
    **dict.fromkeys(("lean_x", "lean_y", "heading"), (0.0, 1e3)),
    "a": (0.5, 1.0),
    "a_phase": (0.0, 0.5),
    "a_wide": (0.0, 0.5),
    "b": (1.0, 1.0),
    "b_phase": (0.0, 0.5),
    "b_wide": (0.0, 0.5),
}


def _polarisations(near: ReceiverGather, model: NodeModel) -> tuple[np.ndarray, Array] | None:
    """The complex (edges, horizontals and Z, shots) of the direct wave, for a unit pulse; and the rays' cosines."""
    geophones = len(near.alive("x", "y")) + 1
    names = [*near.alive("x", "y"), "z", *near.alive("p")]
    usable, offset = near.usable(*names), near.spread.offset
    if usable.sum() < policy.FEWEST_PICKS:
        return None
    reach = max(_DEPTHS_OUT * model.water_depth, np.sort(offset[usable])[:_NEAREST][-1])
    traces = near.spread.geometry.spread_sample(usable & (offset <= reach), _TRACES)
    rays = np.column_stack([-near.spread.geometry.points(traces), np.full(len(traces), model.water_depth)])
    distance = np.linalg.norm(rays, axis=1)
    peaks = (model.time_zero - _DRAG * ("p" not in names) - near.start + distance / model.water_speed) / near.dt
    sample, good = near.sample(names, traces, int(max(peaks.max(), 0) + 4 * _BEFORE / near.dt) + 2)
    data = np.stack([to_array(each, near.scales[name]) for name, each in zip(names, sample, strict=True)])
    data[:geophones] /= np.array([getattr(model, f"gain_{name}", 1.0) for name in names[:geophones]])[:, None, None]
    lags = np.arange(-_BEFORE, _AFTER, _STEP) / near.dt
    whole = windows_at(good.astype(float), peaks, lags[lags > -_AFTER / near.dt]).min(1) > 0.5
    if whole.sum() < policy.FEWEST_PICKS or not policy.shows_orientation(
        rays[whole, :2], model.water_depth, "p" in names
    ):
        return None

    # Each component's part along the pulse: the hydrophone's, or else the mean one after its spreading.
    motion = windows_at(data[:geophones] / rms(data[:geophones]), peaks, lags)[:, whole]
    if "p" in names:
        pulse = windows_at(analytic(data[-1] / rms(data[-1])), peaks, lags)[whole]
    else:
        spread = distance[whole, None]
        along = windows_at(analytic(principal_motion(data[:geophones])), peaks, lags)[whole]
        pulse = along.mean(0) / spread
    basis = np.stack([pulse.real, -pulse.imag], -1)
    energy = np.square(motion.mean(1)).sum(0).cumsum()
    # The geophones' own picks are too rough to cut the pulse by.
    ends = np.searchsorted(energy, np.multiply(_EDGES if "p" in names else (1, 1), energy[-1])).clip(min=3) + 1
    parts = np.array([np.einsum("skt,cst->csk", np.linalg.pinv(basis[:, :end]), motion[..., :end]) for end in ends])
    return parts[..., 0] + 1j * parts[..., 1], (rays / distance[:, None])[whole].T


def _is_radial(horizontals: np.ndarray, rays: Array) -> bool:
    """A sensor that is fixed sees the ray's direction cosines, and a radial one only the sine of its angle.

    An error in the node's position makes that swell towards one side, but never change its sign.
    """
    sine = np.hypot(*rays[:2])[None]
    fixed, radial, centred = (
        np.linalg.norm(horizontals - horizontals @ np.linalg.pinv(each) @ each) ** 2
        for each in (rays, np.vstack([sine, sine * rays[:2]]), sine)
    )
    return bool(max(radial / (fixed + 1e-300), centred / np.linalg.norm(horizontals) ** 2) < policy.FREEDOM_LEAVES)


def _fitted(seen: np.ndarray, rays: Array, seabed: Array, handedness: int) -> Fit:
    """`seabed` has its two tangents and its normal as rows."""
    rays = seabed @ rays
    wide = 1 - rays[2] ** 2

    def ground(values: Values) -> np.ndarray:
        a, b = (abs(values[key]) * np.exp(1j * values[f"{key}_phase"] + values[f"{key}_wide"] * wide) for key in "ab")
        return seabed.T @ (np.stack([a, a, b]) * rays)

    def misfits(values: Values) -> list[Array]:
        return [each.view(float) for each in _axes(values, handedness) @ ground(values) - seen]

    # The mean motion is about vertical. Start from each heading with the tilt that this gives.
    down = seen.real.mean(1) * [1, handedness, 1]
    tilt = np.degrees(np.arctan2(np.hypot(*down[:2]), down[2]))
    usual = {key: prior[0] for key, prior in _PRIORS.items()}
    starts = []
    for heading in range(0, 360, 10):
        lean = -tilt * np.exp(1j * (np.arctan2(down[1], down[0]) + np.radians(heading)))
        starts.append(usual | {"lean_x": lean.real, "lean_y": lean.imag, "heading": float(heading)})
    start = min(starts, key=lambda each: sum(np.square(part).sum() for part in misfits(each)[:2]))
    return fit(misfits, start, _PRIORS, _PRECISION)


def _axes(values: Values, handedness: int) -> Array:
    return sensor_axes(values["lean_x"], values["lean_y"], values["heading"], handedness)


def _normalised(seen: np.ndarray, rays: Array) -> np.ndarray:
    """The pulse's size and phase are those of its own sensor. This makes the vertical motion 1, and positive on Z."""
    mean = seen.mean(1)
    phase = np.exp(-0.5j * np.angle(mean @ mean))
    return seen * phase * np.copysign(rays[2].mean(), (mean * phase).real[2]) / (np.linalg.norm(mean) + 1e-30)


def _sway(vertical: np.ndarray, rays: Array) -> float:
    """How much a component changes with the ray's direction, as a level Z does not."""
    columns = np.vstack([rays, rays[2] * (1 - rays[2] ** 2)])
    return float(np.linalg.norm((vertical @ np.linalg.pinv(columns, 1e-3))[:2]))


def orient(near: ReceiverGather, model: NodeModel) -> NodeModel:
    """`near` is seen from the node's true position. Z is taken as positive down, which no motion can confirm."""
    if not near.alive("x", "y") or (found := _polarisations(near, model)) is None:
        return model
    edges, rays = found
    if not model.knows("radial") and _is_radial(edges[-1, :-1], rays):
        return model.measured({"radial": 1}, {"radial": 0.0})
    if edges.shape[1] < 3:
        return model
    seen, longer = (_normalised(each, rays) for each in edges)

    # Shots along one line may fit either handedness, and what differs between the two is then unknown.
    seabed = sensor_axes(-model.slope_x, -model.slope_y, 0.0, 1)
    hands = (model.handedness,) if model.is_given("handedness") else (1, -1)
    fits = sorted(((_fitted(seen, rays, seabed, each), each) for each in hands), key=lambda pair: pair[0].cost)
    (best, handedness), (rival, _) = fits[0], fits[-1]
    lean = complex(best.values["lean_x"], best.values["lean_y"])
    values = {
        "tilt": min(abs(lean), 180.0),
        "tilt_azimuth": float(np.degrees(np.angle(lean)) % 360),
        "heading": best.values["heading"] % 360,
        "handedness": handedness,
    }
    errors = {"tilt": max(best.errors["lean_x"], best.errors["lean_y"]), "heading": best.errors["heading"]}
    later = np.linalg.norm(
        np.cross(*(each.real.mean(1) / np.linalg.norm(each.real.mean(1)) for each in (seen, longer)))
    )
    errors["tilt"] = float(np.hypot(errors["tilt"], np.degrees(later) / 2))
    errors["tilt_azimuth"] = float(np.degrees(errors["tilt"] / (abs(lean) + 1e-9)))
    if rival is not best and (near.shape[0] == 1 or rival.cost < best.cost + policy.DECISIVE):
        verticals = _axes(best.values, handedness)[:, 2], _axes(rival.values, -handedness)[:, 2]
        errors = {"tilt": max(errors["tilt"], float(np.degrees(np.arccos(np.dot(*verticals).clip(-1, 1)))))}
    else:
        errors["handedness"] = 0.0
    errors = {key: each for key, each in errors.items() if each < policy.VAGUEST_ANGLE * (1 + (key == "tilt_azimuth"))}

    # Horizontals at another gain give a tilt that is too large, and levelling by it would add to Z's sway.
    sways = _sway(seen[2], rays), _sway(_axes(best.values, handedness)[:, 2] @ seen, rays)
    if policy.levelling(values["tilt"], errors.get("tilt", np.inf), 0).scale and (doubt := policy.tilt_doubt(*sways)):
        return replace(model, tilt_doubt=doubt)
    return model.measured(values, errors)
