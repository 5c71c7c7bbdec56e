"""What sfhpas trains on for slow shear: gathers split by moveout into signal and shear, and random pairs of those."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from obnshear.device import to_tensor
from obnshear.nets.crops import random_index, random_mirror, random_sign, random_window, window_around
from obnshear.nets.training import History
from obnshear.slow.line import Line
from obnshear.slow.settings import HpasSettings, RadonSettings
from obnshear.slow.taup import slow_waves
from obnshear.traces import Array, rms
from obnshear.transforms.resample import decimate
from obnshear.transforms.smooth import smooth

_CROP = 128, 40  # wide, since an apex is known by its flanks
_APEX_TRACES, _APEX_SECONDS = 24, 0.16
_APEX_SHARE, _APEX_DRAWS = 0.6, 1024
_DOUBT = 40.0  # a sample counts half where apexes may have left 1 / this of Z's power in the signal
_MATCH_RADII, _MATCH_DAMPING = (16, 6), 0.1  # about one apex, in traces and samples
_STRONGEST_SHEAR = 1.6


class TrainingGather(NamedTuple):
    z: Array
    horizontals: Sequence[Array]
    line: Line
    dt: float


class Trained(NamedTuple):
    network: nn.Module
    architecture: dict[str, Any]
    scaling: dict[str, Any]
    histories: list[History]
    report: str


@dataclass
class Example:
    """One gather as the network sees it, as (traces, time)."""

    z: Tensor
    leak: Tensor
    """What Radon finds of the shear in it."""
    signal: Tensor
    """The best estimate so far."""
    trust: Tensor
    """1 where that estimate is sure, and less where the horizontals show apexes, which Radon leaves in it."""
    shear: list[Tensor]
    """The training noise from each horizontal."""
    apexes: list[Tensor]
    """For each horizontal, (places, 2): traces and samples, drawn in proportion to the power of its apexes."""
    near_shear: Tensor
    slow_part: Callable[[Tensor], Tensor]


def unit_gain(z: Tensor, dt: float, balance: float) -> Tensor:
    """To unit RMS: at each time if `balance` gives a smoothing length, otherwise overall."""
    power = smooth(z.square().mean(0), (balance / dt,)) if balance else z.square().mean()
    return (power + 1e-6 * power.max() + 1e-30).rsqrt()


def match_moments(shear: Tensor, leak: Tensor) -> Tensor:
    """Equation 10."""
    deviation = shear - shear.mean()
    return deviation * (leak.var(correction=0) / deviation.square().mean().clamp(min=1e-30)).sqrt() + leak.mean()


def _without_p_waves(horizontal: Tensor, signal: Tensor) -> Tensor:
    """Take out the multiple of Z's signal that a horizontal holds. It follows the angle, so it is local."""
    radii = 6, signal.shape[1] / 6
    return horizontal - signal * smooth(horizontal * signal, radii) / (smooth(signal.square(), radii) + 1e-3)


def without_shear(signal: Tensor, shear: Sequence[Tensor]) -> Tensor:
    """x − s ⟨x s⟩ / (⟨s²⟩ + ε) for each horizontal's shear s in turn, with ⟨⟩ a mean over about one apex.

    An apex that is left in the estimate x of the signal has the shape that it has on the horizontals.
    """
    for each in shear:
        product, power = smooth(torch.stack([each * signal, each.square()]), _MATCH_RADII)
        signal = signal - each * product / (power + _MATCH_DAMPING * power.mean() + 1e-20)
    return signal


def _near_shear(slow: Tensor, fast: Tensor, dt: float) -> Tensor:
    """1 where slow flanks lie near, so that a flat event may be their apex; 0 elsewhere, as on the direct arrival."""
    slow_power, fast_power = smooth(torch.stack([slow, fast]).square(), (_APEX_TRACES, _APEX_SECONDS / dt))
    return (12 * slow_power / (slow_power + fast_power + 1e-20) - 0.3).clamp(0, 1)


def _places_by_power(data: Tensor) -> Tensor:
    total = data.square().flatten().cpu().double().cumsum(0)
    drawn = torch.searchsorted(total, torch.rand(_APEX_DRAWS, dtype=torch.float64) * total[-1])
    return torch.stack([drawn // data.shape[1], drawn % data.shape[1]], 1)


def prepare(gather: TrainingGather, scaling: dict, settings: HpasSettings, device: torch.device) -> Example:
    dt, radon = scaling["dt"] * scaling["step"], RadonSettings(vcut=settings.vcut, vmin=settings.vmin)
    z, *others = (
        decimate(to_tensor(each, device, rms(gather.z)), scaling["step"]) for each in (gather.z, *gather.horizontals)
    )
    gain = unit_gain(z, dt, scaling["balance"])
    z, others = z * gain, [each * gain for each in others]

    def slow_part(data: Tensor) -> Tensor:
        return slow_waves(data, gather.line.along, dt, radon)[0]

    leak = slow_part(z)
    shear, apexes, doubt = [], [], torch.zeros_like(z)
    for horizontal in others:
        slow = slow_part(horizontal)
        if settings.recipe != "published":
            # The Radon transform misses the flat apexes of shear events, which are just what the network must learn.
            missed = _without_p_waves(horizontal - slow, z - leak) * _near_shear(slow, horizontal - slow, dt)
            slow = slow + missed
            apexes.append(_places_by_power(missed))
            doubt += smooth(missed.square(), (4, 4)) * leak.var() / slow.var().clamp(min=1e-30) / len(others)
        shear.append(match_moments(slow, leak))
    signal = z - leak if settings.recipe == "published" else without_shear(z - leak, shear)
    return Example(z, leak, signal, 1 / (1 + _DOUBT * doubt), shear, apexes, _near_shear(leak, z - leak, dt), slow_part)


def _shear_crop(example: Example) -> Tensor:
    """Apexes are a small part of a gather and most of the error, so they are drawn more often."""
    number = random_index(len(example.shear))
    shear, apex = example.shear[number], example.apexes[number][random_index(_APEX_DRAWS)].tolist()
    at_apex = torch.rand(()) < _APEX_SHARE
    return random_mirror(
        shear[window_around(apex, shear.shape, _CROP) if at_apex else random_window(shear.shape, _CROP)]
    )


def random_pair(example: Example, care: float) -> Tensor:
    """(input, label, weight): signal plus a blend of two crops of shear, that shear, and how much an error counts.

    Without shear an error counts against `care` times the leak's power, so a lower `care` keeps clean signal better.
    """
    angle, level = float(torch.rand(())) * np.pi / 2, float(torch.rand(())) * _STRONGEST_SHEAR
    noise = level * (np.cos(angle) * _shear_crop(example) + np.sin(angle) * _shear_crop(example))
    window, flips = random_window(example.z.shape, _CROP), [0] * random_index(2)
    signal, trust = random_sign() * example.signal[window].flip(flips), example.trust[window].flip(flips)
    return torch.stack([signal + noise, noise, trust / (level**2 + care)])
