"""A model of the variance of signal and of noise in each local f-k coefficient, fitted by maximum likelihood.

Coefficients are (windows across, windows along, wavenumber, frequency).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from obnshear.nets.training import Schedule, train
from obnshear.traces import Array
from obnshear.transforms.smooth import smooth

_SCHEDULE = Schedule(200, 0.05, checks=10, patience=None, clip=None)
_WINDOWS_A_STEP = 64
_HIDDEN = 32
_NOISE_PRICE = 0.05  # nats: what either side could explain goes to the signal


def average(data: Tensor, radii: tuple[float, ...]) -> Tensor:
    """Over neighbouring coefficients, real or complex. Wavenumber is periodic."""
    if not data.is_complex():
        return smooth(data, radii, wrap=(-2,))
    return torch.complex(average(data.real, radii), average(data.imag, radii))


def normaliser(power: Tensor) -> Tensor:
    """What gives unit mean at each frequency, which cancels any gain or wavelet of a sensor."""
    mean = power.mean((0, 1, 2))
    return 1 / (mean + 1e-6 * mean.max() + 1e-20)


def normalised(power: Tensor) -> Tensor:
    return power * normaliser(power)


def clues_from(power: Tensor, spread: float) -> list[Tensor]:
    """A sensor's power at each coefficient and around it. The averages bridge the notches of P, where Z has peaks.

    `spread` scales the radii in windows to the frame's overlap.
    """
    power = normalised(power)
    near = average(power, (2, 2))
    return [power, near, average(power, (2 * spread, 3 * spread, 1, 1)), average(near, (3 * spread, 6 * spread, 1, 1))]


@dataclass(frozen=True)
class Clues:
    """Z's `power` in one gather, and clues on a third axis: first those to its signal, then those to its noise."""

    power: Tensor
    clues: Tensor
    of_signal: int
    unheard: Tensor
    """The hydrophone's own noise, under which signal may hide. It is a margin of safety, and no part of the fit."""

    @property
    def floor(self) -> Tensor:
        """The least variance, for each window."""
        level = 1e-3 * smooth(self.power.mean((0, 2, 3)), (2,)) + 1e-6
        return level.expand(self.power.shape[:2])[..., None, None]

    def variances(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Of signal and of noise, for (clues, wavenumber, frequency) `weights`."""
        signal, noise = (part.sum(2) for part in (self.clues * weights).tensor_split([self.of_signal], 2))
        return signal + self.floor + self.unheard * weights[: self.of_signal].sum(0), noise


def fit_weights(gathers: Sequence[Clues]) -> tuple[Tensor, Array]:
    """Take each coefficient of Z as complex Gaussian, its variance a sum of clues, and maximise the likelihood.

        minimise Σ (|Z|² + price σ²(noise)) / σ² + ln σ²,    σ² = σ²(signal) + σ²(noise) = Σ weight × clue

    A small network gives the weights as a smooth function of frequency and dip. Returns them, and the loss curve.
    """
    shape, count, device = gathers[0].power.shape, gathers[0].of_signal, gathers[0].power.device
    # The windows of all gathers go on one first axis.
    power, clues, floor = (
        torch.cat([getattr(each, name).flatten(0, 1) for each in gathers]) for name in ("power", "clues", "floor")
    )

    # The network maps frequency, |wavenumber| and dip, each scaled to ±1, to the logarithms of the weights.
    k, f = torch.meshgrid(2 * torch.fft.fftfreq(shape[2]).abs(), torch.linspace(0, 1, shape[3]), indexing="ij")
    place = torch.stack([2 * f - 1, 2 * k - 1, (k / (f + 0.05)).clamp(max=2) - 1], -1).to(device)
    last = nn.Linear(_HIDDEN, clues.shape[1])
    nn.init.normal_(last.weight, std=0.01)
    nn.init.constant_(last.bias, -2.0)
    network = nn.Sequential(nn.Linear(3, _HIDDEN), nn.Tanh(), last).to(device)

    def variances(windows: Tensor) -> tuple[Tensor, Tensor]:
        with torch.autocast(device.type, enabled=False):
            parts = clues[windows] * network(place).exp().movedim(-1, 0)
        return parts[:, :count].sum(1) + floor[windows], parts[:, count:].sum(1)

    def loss(windows: Tensor) -> Tensor:
        signal, noise = variances(windows)
        total = signal + noise
        return (
            10 / math.log(10) * ((power[windows] + floor[windows] + _NOISE_PRICE * noise) / total + total.log()).mean()
        )

    order = torch.randperm(len(power)).to(device)
    held_out = order[: min(256, len(order) // 5 + 1)]
    training = order[len(held_out) :] if len(order) > 1 else order
    history = train(
        network,
        lambda: loss(training[torch.randint(len(training), (_WINDOWS_A_STEP,))]),
        lambda: loss(held_out),
        _SCHEDULE,
        device,
    )
    with torch.no_grad():
        return network(place).exp().movedim(-1, 0).contiguous(), history.curve - history.curve[:, :1]
