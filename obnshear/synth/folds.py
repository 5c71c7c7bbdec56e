"""Reflections from thin beds that dip, fold and are faulted, by ray-Born modelling.

Each bed scatters once. Rays are straight, at the RMS velocity of their path, and meet the bed in its tangent plane at
the midpoint. A water-layer multiple starts from an image of the shot, or ends at an image of the node. The two differ
where a bed dips, so a wave's ghost is not where the neighbouring shots would put it, and cross-ghosting fails.
"""

import itertools
import math

import numpy as np
import torch
from torch import Tensor

from obnshear.obn.model import WATER_SPEED
from obnshear.synth.planewaves import GRADIENT, SEABED_REFLECTION, SEABED_SPEED, SLIP, WATER_DENSITY
from obnshear.synth.settings import ModelSettings

_BED_SECONDS, _BED_CONTRAST = 0.014, 0.016
_FULL_DIP_METRES = 600.0  # below the seabed; the young beds above lie flatter
_FOLD_METRES, _FAULTS, _THROW_METRES, _FAULT_METRES = np.array([2600.0, 1700.0]), 3, 250.0, 40.0
_MOST_BOUNCES, _OVERSAMPLING, _VALUES_AT_ONCE = 3, 4, 2**17


class FoldedBeds:
    """They fill the record, and share one structure whose typical dip at depth is `settings.dip`."""

    def __init__(self, settings: ModelSettings, device: torch.device) -> None:
        rng, self._settings = np.random.default_rng([settings.seed, 4]), settings
        count = math.ceil(settings.nt * settings.dt / _BED_SECONDS)

        def tensor(values: np.ndarray) -> Tensor:
            return torch.tensor(values, dtype=torch.float32, device=device)

        # Two-way times below the seabed, and ∫ v² dt down to each bed in a velocity that grows with depth.
        times = _BED_SECONDS * (np.arange(count) + 2 + rng.uniform(size=count))
        self._times, self._moments = tensor(times), tensor(SEABED_SPEED**2 * np.expm1(GRADIENT * times) / GRADIENT)
        self._contrasts = tensor(rng.laplace(0, _BED_CONTRAST, count))
        growth = (SEABED_SPEED * times / 2 / _FULL_DIP_METRES).clip(max=1)
        self._dips = tensor(math.tan(math.radians(settings.dip)) * growth)
        bearings = rng.uniform(0, 2 * np.pi, 1 + len(_FOLD_METRES) + _FAULTS)
        self._directions = tensor(np.array([np.cos(bearings), np.sin(bearings)]).T)
        self._wavenumbers = tensor(2 * np.pi / _FOLD_METRES)
        self._phases, self._faults = tensor(rng.uniform(0, 2 * np.pi, 2)), tensor(rng.uniform(-400, 400, _FAULTS))

    def _structure(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The relief at (traces, 2) points for a dip of 45°, in metres; and its gradient, without the faults."""
        ramp, folds, faults = (points @ self._directions.T).tensor_split([1, 1 + len(_FOLD_METRES)], 1)
        phases = folds * self._wavenumbers + self._phases
        steps = _THROW_METRES / _FAULTS * ((faults - self._faults) / _FAULT_METRES).tanh()
        relief = 0.7 * ramp[:, 0] + 0.5 * (phases.sin() / self._wavenumbers).sum(1) + steps.sum(1)
        return relief, 0.7 * self._directions[0] + 0.5 * phases.cos() @ self._directions[1 : 1 + len(_FOLD_METRES)]

    def _image(self, point: Tensor, trips: int) -> Tensor:
        """Of (..., 3) points in the water, as the beds see it after so many trips between seabed and sea surface."""
        settings, slope = self._settings, math.radians(self._settings.slope)
        normal = point.new_tensor([math.sin(slope), 0, math.cos(slope)])
        for _ in range(trips):
            point = point - 2 * (point @ normal)[..., None] * normal
            point = point * point.new_tensor([1, 1, -1]) + point.new_tensor([0, 0, 2 * settings.depth])
        return point

    def _arrivals(self, shots: Tensor, node: float, at_shot: int, at_node: int) -> tuple[Tensor, Tensor]:
        """Times as (traces, beds), and the amplitudes of P, U, Z, east and north, after so many trips at each end."""
        settings, reflection = self._settings, SEABED_REFLECTION
        source = self._image(torch.nn.functional.pad(shots, (0, 1), value=settings.depth - settings.zs), at_shot)
        receiver = self._image(shots.new_zeros(3), at_node)

        # Heights are stretched, so that water and rock have one velocity and keep their vertical times.
        water = (source[:, 2:] + receiver[2]) / WATER_SPEED
        speed = ((self._moments + WATER_SPEED**2 * water) / (self._times + water)).sqrt()
        middle = (source[:, :2] + receiver[:2]) / 2
        relief, gradient = self._structure(middle + middle.new_tensor([node, 0]))
        depth = (speed * self._times / 2 + self._dips * relief[:, None]).clamp(min=0)
        normal = torch.stack([*(self._dips * gradient.T[..., None]), torch.ones_like(depth)])
        normal *= normal.square().sum(0).rsqrt()

        # Both ends from the bed's midpoint, and the ray from the shot's mirror image in the bed to the node.
        start, end = (
            torch.stack(
                [
                    *(each[..., :2] - middle).T[..., None].expand(-1, *depth.shape),
                    each[..., 2:] * speed / WATER_SPEED + depth,
                ]
            )
            for each in (source, receiver.expand_as(source))
        )
        ray = end - start + 2 * (start * normal).sum(0) * normal
        length = ray.square().sum(0).sqrt()
        arriving = ray / length
        leaving = arriving - 2 * (arriving * normal).sum(0) * normal
        sines, leaving_sines = (each[:2] * WATER_SPEED / speed for each in (arriving, leaving))
        cosine, ghost = ((1 - each.square().sum(0)).clamp(min=0).sqrt() for each in (sines, leaving_sines))

        # A wave from below goes up. One that has been to the surface comes down, and the seabed reflects it.
        size = self._contrasts * (1 - reflection**2) * (-reflection) ** at_shot * ghost * WATER_SPEED / (speed * length)
        down = -((-reflection) ** (at_node - 1)) if at_node else 0.0
        up = reflection * down if at_node else 1.0
        motion = torch.cat([(down - up) * cosine[None], SLIP * (down + up) * sines]) / (WATER_DENSITY * WATER_SPEED)
        return length / speed, size * torch.cat(
            [torch.stack([size.new_full(size.shape, each) for each in (down + up, up)]), motion]
        )

    def impulse_responses(self, shots: Tensor, node: float, s: Tensor) -> Tensor:
        """P, U, Z, east and north as (5, traces, frequencies), for (traces, 2) `shots` from a node that far along.

        `s` are evenly spaced Laplace frequencies. The shot's wavelet and its ghost are left out.
        """
        period, damping = 2 * math.pi / float(s[1].imag), float(s[0].real)
        length = _OVERSAMPLING * round(period / self._settings.dt)
        parts = []
        for some in shots.split(max(1, _VALUES_AT_ONCE // len(self._times))):
            spikes = shots.new_zeros(5, len(some), length + 1)
            for trips in itertools.product(range(_MOST_BOUNCES + 1), repeat=2):
                if sum(trips) <= _MOST_BOUNCES:
                    times, sizes = self._arrivals(some, node, *trips)
                    sizes *= (-damping * times).exp() * (times < period)
                    place = (times * length / period).clamp(max=length - 1)
                    for step, share in enumerate((1 - place.frac(), place.frac())):
                        spikes.scatter_add_(2, (place.long() + step).expand_as(sizes), sizes * share)
            parts.append(torch.fft.rfft(spikes, length)[..., : len(s)].clone())
        return torch.cat(parts, 1)
