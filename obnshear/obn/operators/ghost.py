"""The ghost operator W: a wave's trip to the sea surface and back, without the surface's change of sign.

    W = exp(−τ √(s² + (2π v k)²))

delays a plane wave by τ cos θ, where τ is the vertical trip. It is applied as the geometry allows: in f-k along a line
(a plain delay if the shots' interval is unknown), by Rayleigh's integral over a carpet, or roughly by rays.
"""

from typing import Protocol

import torch
from torch import Tensor

from obnshear.obn.operators.moveout import OVERSAMPLING, oversampled, resampled
from obnshear.obn.operators.obliquity import DipAngles
from obnshear.obn.operators.rays import Rays
from obnshear.transforms.smooth import fade

_DAMPING = 4.0  # nepers over the padded record; a complex frequency s damps what would wrap round in time
_LINE_EDGE = 0.08  # the share that is tapered, since a cut end would diffract


class Ghost(Protocol):
    def __call__(self, traces: Tensor, /) -> Tensor:
        """W of (traces, time)."""


class LineGhost:
    def __init__(self, angles: DipAngles, delay: float) -> None:
        (traces, samples), device = angles.shape, angles.sine.device
        damping = _DAMPING / (angles.padded[1] * angles.dt)
        laplace = torch.complex(torch.full_like(angles.frequency, damping), 2 * torch.pi * angles.frequency)
        self._angles = angles
        self._trip = torch.exp(-delay * (laplace**2 + (2 * torch.pi * angles.lateral) ** 2).sqrt())
        self._decay = torch.exp(-damping * angles.dt * torch.arange(samples, device=device))
        from_edge = torch.minimum(place := torch.arange(traces, device=device), place.flip(0)) + 0.5
        self._edges = fade(from_edge[:, None] / max(_LINE_EDGE * traces * (angles.dx is not None), 0.5))

    def __call__(self, traces: Tensor) -> Tensor:
        return self._angles.scaled(traces * self._decay * self._edges, self._trip) / self._decay


def ghosts_by_dip(traces: Tensor, angles: DipAngles, delay: float) -> list[Tensor]:
    """W and W⁻¹ of (traces, time) along a line, without the care for its ends that `LineGhost` takes."""
    phase = 2 * torch.pi * delay * (angles.frequency**2 - angles.lateral**2).clamp(min=0).sqrt()
    return [angles.scaled(traces, torch.exp(sign * 1j * phase)) for sign in (-1, 1)]


def ghosts_by_rays(traces: Tensor, dt: float, rays: Rays, offsets: Tensor) -> list[Tensor]:
    """The same by each trace's own rays, which is exact only for the water's multiples."""
    since_shot = (dt * torch.arange(traces.shape[1], device=traces.device) - rays.origin).clamp(min=dt)
    vertical = (since_shot**2 - (offsets[:, None] / rays.speed) ** 2).clamp(min=0).sqrt()
    lateral = (offsets[:, None] / rays.moveout_speed(vertical)) ** 2
    vertical, fine, moved = (since_shot**2 - lateral).clamp(min=0).sqrt(), oversampled(traces), []
    for source in (vertical - rays.delay, vertical + rays.delay):
        times = (source**2 + lateral).sqrt()
        places = (times + rays.origin) / dt
        recorded = (source > 0) & (places >= 0) & (places < traces.shape[1])
        moved.append(resampled(fine, places * OVERSAMPLING) * (times / since_shot * recorded))  # with the spreading
    return moved
