"""Plane-wave operators of the water layer, applied in f-k."""

import math

import torch
from torch import Tensor

from obnshear.transforms.resample import padded_length

WATER_SPEED = 1500.0
_DAMPING = 4.0  # nepers over the padded record
_EDGE_SHARE = 0.08
_LOWEST_COSINE = 0.25


class Water:
    """For gathers of one shape and sampling, in water of one speed. With an infinite `dx`, waves are vertical."""

    def __init__(self, like: Tensor, dt: float, dx: float, speed: float) -> None:
        self._shape = like.shape[-2:]
        # Room for the water's own waves to run out of the record before they wrap round.
        beside = round(min(max(speed * dt * self._shape[1] / abs(dx), self._shape[0] / 2), 4 * self._shape[0]))
        self._padded = padded_length(self._shape[0] + beside), padded_length(3 * self._shape[1] // 2)
        self.dt, self.is_vertical = dt, math.isinf(dx)
        # The cut ends of the line would diffract.
        from_edge = torch.minimum(place := torch.arange(self._shape[0], device=like.device), place.flip(0)) + 0.5
        ramp = max(_EDGE_SHARE * self._shape[0] * (not self.is_vertical), 0.5)
        self._edges = torch.sin(torch.pi / 2 * (from_edge[:, None] / ramp).clamp(max=1)) ** 2
        frequency = torch.fft.rfftfreq(self._padded[1], dt, device=like.device)
        self.wavenumber = torch.fft.fftfreq(self._padded[0], device=like.device)[:, None]
        """In cycles a trace."""
        wavenumber = self.wavenumber / dx * (self._shape[0] > 1)
        self.sine = speed * wavenumber / frequency.clamp(min=1e-6)
        square = 1 - self.sine**2  # cos² θ
        # A complex frequency s damps what would wrap round in time.
        self._damping = _DAMPING / (self._padded[1] * dt)
        laplace = torch.complex(torch.full_like(frequency, self._damping), 2 * torch.pi * frequency)
        self._vertical_laplace = (laplace**2 + (2 * torch.pi * speed * wavenumber) ** 2).sqrt()
        self._vertical_frequency = frequency * square.clamp(min=0).sqrt()
        # cos θ is kept from zero at the critical angle. Past it the waves are evanescent, have no up and down, and
        # are given the same magnitude, up to 1, so that the operator is bounded both ways.
        self.cosine = (square**2 + _LOWEST_COSINE**4).pow(0.25).clamp(max=1)

    def _spectrum(self, data: Tensor) -> Tensor:
        return torch.fft.rfft2(data, self._padded)

    def filtered(self, data: Tensor, factor: Tensor) -> Tensor:
        return torch.fft.irfft2(self._spectrum(data) * factor, self._padded)[..., : self._shape[0], : self._shape[1]]

    def round_trip(self, data: Tensor, delay: float) -> Tensor:
        """The waves after a trip to the surface and back that takes `delay` at vertical incidence, without its sign.

        W = exp(−delay √(s² + (2π v k)²)), which delays a plane wave by `delay` cos θ.
        """
        decay = torch.exp(-self._damping * self.dt * torch.arange(self._shape[1], device=data.device))
        return self.filtered(data * decay * self._edges, torch.exp(-delay * self._vertical_laplace)) / decay

    def echoes(self, data: Tensor, oversampling: int) -> Tensor:
        """The autocorrelation against vertical two-way time, at intervals of dt / oversampling."""
        length = self._padded[1]
        # Summed at equal f cos θ, the echoes of all dips fall at one lag.
        bins = (self._vertical_frequency * length * self.dt).round().long().flatten()
        power = torch.zeros(length // 2 + 1, device=data.device).index_add_(
            0, bins, self._spectrum(data).abs().square().flatten()
        )
        power[0] = 0
        return torch.fft.irfft(power, length * oversampling)[: self._shape[1] * oversampling * 2 // 3]
