"""Plane-wave operators of the water layer, applied in f-k."""

import torch
from torch import Tensor

from obnshear.transforms.resample import padded_length

WATER_SPEED = 1500.0
_LOWEST_COSINE = 0.25


class Water:
    """For gathers of one shape and sampling, in water of one speed."""

    def __init__(self, like: Tensor, dt: float, dx: float, speed: float) -> None:
        self._shape = like.shape[-2:]
        self._padded = padded_length(3 * self._shape[0] // 2), padded_length(3 * self._shape[1] // 2)
        self.dt = dt
        frequency = torch.fft.rfftfreq(self._padded[1], dt, device=like.device)
        wavenumber = torch.fft.fftfreq(self._padded[0], dx, device=like.device)[:, None] * (self._shape[0] > 1)
        square = 1 - (speed * wavenumber / frequency.clamp(min=1e-6)) ** 2
        self._vertical_frequency = frequency * square.clamp(min=0).sqrt()
        # cos θ is kept from zero at the critical angle. Past it the waves are evanescent, have no up and down, and
        # are given the same magnitude, up to 1, so that the operator is bounded both ways.
        self.cosine = (square**2 + _LOWEST_COSINE**4).pow(0.25).clamp(max=1)

    def _spectrum(self, data: Tensor) -> Tensor:
        return torch.fft.rfft2(data, self._padded)

    def filtered(self, data: Tensor, factor: Tensor) -> Tensor:
        return torch.fft.irfft2(self._spectrum(data) * factor, self._padded)[..., : self._shape[0], : self._shape[1]]

    def round_trip(self, data: Tensor, delay: float) -> Tensor:
        """The waves after a trip to the surface and back that takes `delay` at vertical incidence, without its sign."""
        return self.filtered(
            data, torch.polar((self._vertical_frequency > 0).float(), -2 * torch.pi * delay * self._vertical_frequency)
        )

    def echoes(self, data: Tensor, oversampling: int) -> Tensor:
        """The autocorrelation against vertical two-way time, at intervals of dt / oversampling."""
        length = self._padded[1]
        bins = (self._vertical_frequency * length * self.dt).round().long().flatten()
        power = torch.zeros(length // 2 + 1, device=data.device).index_add_(
            0, bins, self._spectrum(data).abs().square().flatten()
        )
        power[0] = 0
        return torch.fft.irfft(power, length * oversampling)[: self._shape[1] * oversampling * 2 // 3]
