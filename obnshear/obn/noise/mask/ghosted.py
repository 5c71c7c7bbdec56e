"""What the sea surface's ghost makes of an upgoing wave of power U, in each coefficient of a local Fourier frame.

With φ = 2π f τ cos θ the ghost's phase, and ρ how surely that is known,

    |P|² = U (1 − ρ cos φ),    |Z|² = U (1 + ρ cos φ),    Z ≈ i cos θ ρ sin φ / (1 − ρ cos φ) P.

So Z is strongest in P's notches. ρ falls with the doubt in the depth and in the angle, which dips upset, and with the
share of the ghost that leaves the time window. With no depth it is 0.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from obnshear.obn.model import NodeModel

_COSINE_ERROR, _DIP_ERROR = 0.01, 0.08  # in cos θ: at any angle, and for each unit of sin θ
# The frame shows the angle at which a wave went down. Over dips it comes up at another, which is mostly steeper.
_STEEPER, _MOST_WIDER = 0.8, 0.2


@dataclass(frozen=True)
class Ghosted:
    """Factors that broadcast against a tile's powers."""

    on_p: Tensor
    on_z: Tensor
    quadrature: Tensor
    """Z over i P."""
    unpredicted: Tensor
    """The share of Z's power that this misses, which is all of it in a notch."""
    at_worst: Tensor
    """Z's power over P's, were the wave at the angle nearest a notch that dips allow."""

    @classmethod
    def of(cls, sine: Tensor, hertz: Tensor, delay: float, error: float, in_window: float) -> "Ghosted":
        """For a trip of that `delay` and `error`, and a share of the ghost `in_window`."""
        sine, omega = _STEEPER * sine, 2 * math.pi * hertz
        cosine, least = ((1 - each.square()).clamp(min=0).sqrt() for each in (sine, sine + _MOST_WIDER))
        variance = (delay * (_COSINE_ERROR + _DIP_ERROR * sine)).square() + error**2
        sure, vertical = in_window * torch.exp(-0.5 * omega**2 * variance), omega * delay
        on_p, on_z = 1 - sure * (vertical * cosine).cos(), 1 + sure * (vertical * cosine).cos()
        notch = 2 * math.pi * (vertical * (1 + least) / (4 * math.pi)).round()
        worst = in_window * notch.clamp(vertical * least, vertical.expand_as(least * vertical)).cos()
        quadrature = cosine * sure * (vertical * cosine).sin() / on_p
        return cls(on_p, on_z, quadrature, (1 - sure**2) / (on_p * on_z), (1 + worst) / (1 - worst))


def delay_error(model: NodeModel) -> float:
    """The depth's, less what it owes to the water's speed, which does not change the delay."""
    of_speed = model.water_depth * model.speed_error / model.water_speed
    return 2 * math.sqrt(max(model.error("water_depth") ** 2 - of_speed**2, 0.0)) / model.water_speed


def share_in_window(delay: float, window: float) -> float:
    """The autocorrelation of a sine taper."""
    lag = min(1.0, delay / window)
    return min((1 - lag) * math.cos(math.pi * lag) + math.sin(math.pi * lag) / math.pi, 0.98)
