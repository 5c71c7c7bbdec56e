"""The scattering filter of a whole node. A wave's direction comes from its shot's azimuth, offset and time."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from obnshear.device import to_array, to_tensor
from obnshear.obn.estimate.firstbreaks import Arrivals
from obnshear.obn.geometry import Geometry
from obnshear.obn.noise.scattering.bank import harmonics
from obnshear.obn.noise.scattering.response import Lesson, Response, learn_response, predict
from obnshear.obn.patch import Patch
from obnshear.traces import Array
from obnshear.transforms.resample import Band

_ANGLES, _HARMONICS = 4, 6
_FITTED_SAMPLES = 1_000_000
_PULSE_PERIODS, _RAMP_PERIODS = 2.7, 1.9  # of the highest frequency
_FIRST_Z_LAG = 1.45  # periods of the highest frequency
_STEEP_SINE = 0.35
_PATCH_METRES = 150.0


def _angle_shapes(sine: Tensor) -> Tensor:
    """1, and then sin(¾ π j sin θ). Being smooth, they reach into angles that the fitted shots hardly lit."""
    orders = torch.arange(_ANGLES, device=sine.device)[:, None, None]
    return torch.sin(0.75 * torch.pi * orders * sine) + (orders == 0)


@dataclass(frozen=True)
class CarpetFilter:
    response: Response
    band: Band
    arrivals: Arrivals
    scales: dict[str, float]

    def predict(self, components: dict[str, Array], sx: Array, sy: Array) -> Array:
        """The noise in Z, from (traces, time) working copies."""
        taps, device = self.response.taps, self.response.taps.device
        data = self.band.down(
            torch.stack([to_tensor(components[name], device, each) for name, each in self.scales.items()])
        )
        sine = self.arrivals.sine(
            to_tensor(np.hypot(sx, sy), device), self.band.dt * torch.arange(data.shape[2], device=device)
        )
        columns = (data[:, None] * _angle_shapes(sine)).flatten(0, 1)
        noise = predict(columns, harmonics(to_tensor(np.arctan2(sy, sx), device), _HARMONICS), taps, self.band)
        return to_array(self.band.up(noise, components["z"].shape[1]), self.scales["z"])


def learn_filter(patch: Patch, geometry: Geometry) -> CarpetFilter:
    """Set the `Lesson` from a sample of the patch's shots, and learn from it."""
    # (1 − W) of each component. Those of Z and P are at hand.
    relation, data, device = patch.relation, patch.data, patch.sine.device
    z_side = patch.z_side
    sides = {"z": z_side, "p": data["p"] - relation.mirrored_p}
    sides = {name: sides[name] if name in sides else each - relation.mirror(each) for name, each in data.items()}

    # W needed every shot of the patch. The fit does not.
    in_patch = np.zeros(geometry.sx.shape, bool)
    in_patch.flat[patch.traces] = True
    traces = np.sort(geometry.spread_sample(in_patch, _FITTED_SAMPLES // z_side.shape[1]))
    rows = torch.from_numpy(np.searchsorted(patch.traces, traces)).to(device)
    sine, periods = patch.sine[rows], patch.since_direct[rows] * patch.band.top
    angles = _angle_shapes(sine)
    # A window on the direct wave.
    pulse = torch.sin(torch.pi / 2 * ((_PULSE_PERIODS - periods.abs()) / _RAMP_PERIODS).clamp(0, 1)) ** 2
    # Squares of shots are held out together, and numbered so that those side by side differ.
    squares = np.floor(geometry.points(traces) / _PATCH_METRES).astype(int) @ [1, 2]
    lesson = Lesson(
        relation=replace(relation, p_side=relation.p_side[rows], weights=relation.weights[rows]),
        band=patch.band,
        components={name: each[rows] for name, each in data.items()},
        sides={name: each[rows] for name, each in sides.items()},
        by_angle=lambda component: angles * component,
        around=harmonics(to_tensor(geometry.azimuth.flat[traces], device), _HARMONICS),
        direct_wave=(1 - sine**2).sqrt() * data["p"][rows] * pulse,
        weights=patch.since_shot * patch.good[rows] * (periods > -_PULSE_PERIODS),
        patches=torch.from_numpy(squares).to(device),
        first_z_lag=_FIRST_Z_LAG,
        steep=sine < _STEEP_SINE,
    )
    return CarpetFilter(learn_response(lesson), patch.band, patch.arrivals, patch.scales)
