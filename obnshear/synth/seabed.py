"""Vz noise from a seabed that scatters everywhere, by Born modelling.

By reciprocity a geophone is a force at the node. Its slow waves reach each cell of the seabed, along the interface
and by way of the beds below, and the cell's random contrast sends them on as the waves that come from the shot:

    N(shot) = Σ contrast(cell) × slow wave(node to cell) × P(cell to shot)

The sum over cells is a convolution, since P is taken to depend on the distance alone.
"""

import math

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from obnshear.obn.model import WATER_SPEED
from obnshear.synth.settings import ModelSettings
from obnshear.traces import Array
from obnshear.transforms.regrid import windowed_sinc
from obnshear.transforms.smooth import fade

REACH = 400.0
"""Metres. Slow waves from further away have died out."""
_CELLS_A_WAVELENGTH, _HIGHEST = 3.0, 1.2  # at fmax; and the last frequency over it
_INTERFACE_Q, _SHEAR_Q, _REFERENCE = 12.0, 70.0, 2 * math.pi * 20
_SHEAR_BED_SECONDS, _SHEAR_CONTRAST, _SHEAR_SPEEDUP = 0.05, 0.035, 0.45
_STRENGTH = 1.45e-7


def _slowed(s: Tensor, quality: float) -> Tensor:
    """exp(−t × this) delays by t at the reference frequency, with the loss and dispersion of a constant Q."""
    return s * (s / _REFERENCE) ** (-1 / (math.pi * quality))


class ScatteringSeabed:
    """Around one node, at the Laplace frequencies `s`."""

    def __init__(self, settings: ModelSettings, node: int, s: Tensor) -> None:
        self._settings, self._s, self._cell = settings, s, WATER_SPEED / settings.fmax / _CELLS_A_WAVELENGTH
        own, shared = (np.random.default_rng([settings.seed, *key]) for key in ((5, node), (6,)))
        self._half = round(REACH / self._cell)
        axis = self._cell * (torch.arange(2 * self._half, device=s.device) - self._half + 0.5)
        places = torch.complex(*torch.meshgrid(axis, axis, indexing="ij"))
        distance, self._bearing = places.abs(), places.sgn()
        # One contrast turns motion along a ray into P waves, and another motion across it.
        contrasts = torch.tensor(own.normal(size=(2, *places.shape)), dtype=torch.float32, device=s.device)
        self._contrasts = contrasts * fade(3 - 3 * distance / REACH) * (_STRENGTH * settings.scatter * self._cell)
        self._interface = distance / (0.9 * settings.vs), (distance + self._cell).rsqrt()

        # Shear waves that the beds send back up. Their apexes move with the dip, and Z makes none straight down.
        count = math.ceil(settings.nt * settings.dt / _SHEAR_BED_SECONDS)
        times = _SHEAR_BED_SECONDS * (np.arange(count) + 2 + shared.uniform(size=count))
        speeds = settings.vs * (1 + _SHEAR_SPEEDUP * times)
        apexes = np.exp(2j * np.pi * shared.uniform()) * math.tan(math.radians(settings.dip)) * times.clip(max=2) / 4
        depth, speed, size = (
            torch.tensor(each, dtype=torch.float32, device=s.device)[:, None, None]
            for each in (speeds * times, speeds, shared.laplace(0, _SHEAR_CONTRAST, count))
        )
        aside = (places - depth * torch.tensor(apexes, dtype=torch.complex64, device=s.device)[:, None, None]).abs()
        path = torch.hypot(depth, aside)
        self._body = path / speed, torch.stack([aside, depth.expand_as(aside) / 3]) * size * depth**2 / path**3.5

    def _sources(self, s: Tensor) -> Tensor:
        """What each cell sends out at one frequency, for a force along Z, east and north."""
        interface = self._interface[1] * torch.exp(-self._interface[0] * _slowed(s, _INTERFACE_Q))
        exponent = -self._body[0], _slowed(s, _SHEAR_Q)
        loss, phase = (exponent[0] * exponent[1].real).clamp(min=-30).exp(), exponent[0] * exponent[1].imag
        oblique, steep = torch.complex(*((self._body[1] * (loss * each)).sum(1) for each in (phase.cos(), phase.sin())))
        along, across = self._contrasts
        # The interface wave moves the ground in an ellipse.
        horizontal = interface * (s - _REFERENCE) / (s + _REFERENCE) + steep
        radial, transverse, bearing = horizontal * along, horizontal * across, self._bearing
        east, north = (
            bearing.real * radial - bearing.imag * transverse,
            bearing.imag * radial + bearing.real * transverse,
        )
        return torch.stack([(interface + oblique) * along, east, north]) * (s / (s + _REFERENCE / 2)) ** 2

    def noise(self, shots: Array, pressure: Tensor, spacing: float) -> Tensor:
        """Z, east and north as (3, traces, frequencies). `pressure` is (offsets at that `spacing`, frequencies)."""
        # A grid over the shots, with room for the cells' reach and for interpolation.
        margin, device = self._half + 8, self._s.device
        first = np.floor(shots.min(0) / self._cell) - margin
        shape = tuple(next_fast_len(int(each)) for each in shots.max(0) / self._cell - first + margin + 1)
        axes = (
            self._cell * (start + torch.arange(size, device=device)) for start, size in zip(first, shape, strict=True)
        )
        offsets = (
            (torch.hypot(*torch.meshgrid(*axes, indexing="ij")) / spacing).round().long().clamp(max=len(pressure) - 1)
        )
        onto_shots = windowed_sinc(shots / self._cell - first + self._half - 0.5, shape, device)

        found = pressure.new_zeros(3, len(shots), len(self._s))
        for number in range(int((self._s.imag < 2 * math.pi * _HIGHEST * self._settings.fmax).sum())):
            kernel = torch.fft.fft2(pressure[:, number].contiguous()[offsets])
            field = torch.fft.ifft2(torch.fft.fft2(self._sources(self._s[number]), shape) * kernel)
            at_shots = onto_shots(torch.view_as_real(field).flatten(1, 2).transpose(0, 1).flatten(1))
            found[..., number] = torch.view_as_complex(at_shots.view(-1, 3, 2)).T
        return found * fade((_HIGHEST - self._s.imag / (2 * math.pi * self._settings.fmax)) / 0.4)
