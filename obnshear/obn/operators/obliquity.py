"""A wave's angle θ from the vertical, and the obliquity cos θ by which Z is weaker than P.

Where the shots' positions are known, θ is that of a ray with each sample's offset and time, so aliasing and gaps do no
harm. Along a line of evenly spaced shots it is the dip in f-k, which lacks the crossline part.
"""

import functools
import math
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from obnshear.obn.operators.rays import Rays
from obnshear.transforms.fourier import fast_length, irfft
from obnshear.transforms.resample import power_of

_LOWEST_COSINE = 0.15
_FINER = 8
_ANGLES, _DIPS, _WAVENUMBERS = 4, 7, 5  # the numbers of shapes
_HELD_PERIODS = 2.0  # of the highest frequency: the direct wave keeps one angle for as long as it lasts


def cosine(sine: Tensor) -> Tensor:
    """(cos⁴θ + floor⁴)^¼, since it divides Z.

    Evanescent waves have no up and down, and get the same magnitude, up to 1, so that it is bounded both ways.
    """
    return ((1 - sine**2) ** 2 + _LOWEST_COSINE**4).sqrt().sqrt().clamp(max=1)


class Angles(Protocol):
    @property
    def sine(self) -> Tensor: ...

    @property
    def shapes(self) -> Tensor:
        """A constant, and then smooth functions of the angle, which reach into angles that a fit hardly saw."""

    def steep(self, limit: float) -> Tensor | None:
        """The samples whose waves have a sine under the `limit`, if that can be told sample by sample."""

    def of_traces(self, rows: Tensor) -> "Angles":
        """For a `training_sample` of the spread."""

    def scaled(self, data: Tensor, factor: Tensor) -> Tensor:
        """(traces, time) with each wave multiplied by its `factor`, which is a function of `sine`."""


@dataclass(frozen=True)
class RayAngles:
    sine: Tensor
    """(traces, time)"""

    @classmethod
    def of(cls, rays: Rays, offsets: Tensor, times: Tensor, top: float) -> "RayAngles":
        """The angle is held through the direct wave's pulse, and has caught up with the time one pulse later."""
        late, pulse = rays.since_direct(offsets, times), _HELD_PERIODS / top
        return cls(rays.sine(offsets, times - (2 * pulse - late).minimum(late).clamp(min=0)))

    @property
    def shapes(self) -> Tensor:
        orders = torch.arange(_ANGLES, device=self.sine.device)[:, None, None]
        return torch.sin(0.75 * torch.pi * orders * self.sine) + (orders == 0)

    def steep(self, limit: float) -> Tensor:
        return self.sine < limit

    def of_traces(self, rows: Tensor) -> "RayAngles":
        return RayAngles(self.sine[rows])

    def scaled(self, data: Tensor, factor: Tensor) -> Tensor:
        return data * factor


class DipAngles:
    """For lines shaped `like` one, in water of that `speed`. With no `dx`, all waves are taken as vertical."""

    def __init__(self, like: Tensor, dt: float, dx: float | None, speed: float) -> None:
        self.shape, self.dt, self.dx, dx = like.shape[-2:], dt, dx, dx or math.inf
        # Room for the water's own waves to run out of the record before they wrap round.
        beside = round(min(max(speed * dt * self.shape[1] / abs(dx), self.shape[0] / 2), 4 * self.shape[0]))
        self.padded = fast_length(self.shape[0] + beside), fast_length(3 * self.shape[1] // 2)
        self.frequency = torch.fft.rfftfreq(self.padded[1], dt, device=like.device)
        self.wavenumber = torch.fft.fftfreq(self.padded[0], device=like.device)[:, None]
        """In cycles a trace."""
        self.lateral = speed * self.wavenumber / dx * (self.shape[0] > 1)
        """f sin θ"""
        self.sine = self.lateral / self.frequency.clamp(min=1e-6)

    @functools.cached_property
    def shapes(self) -> Tensor:
        """Without a distance between the traces there are no angles, but a filter can still reach across them."""
        position, count = ((self.sine + 1) / 2, _DIPS) if self.dx else (self.wavenumber + 0.5, _WAVENUMBERS)
        return torch.cos(torch.pi * torch.arange(count, device=position.device)[:, None, None] * position.clamp(0, 1))

    def steep(self, limit: float) -> None:
        return None

    def of_traces(self, rows: Tensor) -> "DipAngles":
        return self

    def scaled(self, data: Tensor, factor: Tensor) -> Tensor:
        return self.from_fk(self.to_fk(data) * factor)

    def to_fk(self, data: Tensor) -> Tensor:
        return torch.fft.fft(torch.fft.rfft(data, self.padded[1]), self.padded[0], -2)

    def from_fk(self, spectrum: Tensor) -> Tensor:
        traces = torch.fft.ifft(spectrum, dim=-2)[..., : self.shape[0], :]
        return irfft(traces, self.padded[1])[..., : self.shape[1]]

    def period(self, data: Tensor) -> float:
        """The dominant one, in seconds. The autocorrelation's first zero is at a quarter of it."""
        power = power_of(torch.fft.rfft(data, self.padded[1])).sum(0)
        return max(4 * int((irfft(power, self.padded[1] * _FINER) <= 0).int().argmax()), 1) * self.dt / _FINER
