"""Rays in the water over a node."""

from dataclasses import dataclass

import torch
from torch import Tensor

_SPEEDUP = 0.08  # of reflections' RMS velocity, for each second of two-way time below the seabed
PULSE_PERIODS = 2.7
"""Of the highest frequency: how long the direct wave lasts either side of its peak."""


@dataclass(frozen=True)
class Rays:
    """The direct wave peaks at `origin` + √(offset² + depth²) / speed, counted from the first sample."""

    depth: float
    speed: float
    origin: float

    @property
    def delay(self) -> float:
        """The vertical trip to the surface and back."""
        return 2 * self.depth / self.speed

    def direct_time(self, offsets: Tensor) -> Tensor:
        """Since the shot, as (traces, 1)."""
        return (offsets[:, None] ** 2 + self.depth**2).sqrt() / self.speed

    def since_direct(self, offsets: Tensor, times: Tensor) -> Tensor:
        """Seconds after the direct wave's peak, as (traces, time)."""
        return times - self.origin - self.direct_time(offsets)

    def moveout_speed(self, vertical_time: Tensor) -> Tensor:
        """A compromise between the water's multiples and the faster reflections that cross them."""
        return self.speed * (1 + _SPEEDUP * (vertical_time - self.delay / 2).clamp(min=0))

    def sine(self, offsets: Tensor, times: Tensor) -> Tensor:
        """Of the angle from the vertical at (traces, time), from the slope of a hyperbola: v x / (V² t)."""
        since_shot = torch.maximum(times - self.origin, self.direct_time(offsets))
        vertical_time = (since_shot**2 - (offsets[:, None] / self.speed) ** 2).clamp(min=0).sqrt()
        return self.speed * offsets[:, None] / (self.moveout_speed(vertical_time) ** 2 * since_shot)
