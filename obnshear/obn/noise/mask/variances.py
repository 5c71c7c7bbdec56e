"""The variances of signal and of noise in what P does not predict of Z, learnt by maximum likelihood.

Each coefficient r is taken as complex Gaussian, and each variance as a weighted sum of features:

    minimise Σ (|r|² + price σ²(noise)) / σ² + ln σ²,    σ² = σ²(signal) + σ²(noise)

A small network gives the weights as a smooth function of frequency and dip. A feature that says little of r gets
little weight, so no source of evidence needs a switch.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from obnshear.nets.training import Schedule, train
from obnshear.traces import Array

_SCHEDULE = Schedule(100, 0.1, checks=10, patience=None, clip=None)
_VALUES_A_STEP, _HIDDEN, _HELD_OUT_ONE_IN = 2**15, 16, 5
_NOISE_PRICE = 0.1  # nats: what either side could explain goes to the signal


@dataclass(frozen=True)
class Features:
    """Powers as (wavenumber across, wavenumber along, time window, frequency)."""

    residual: Tensor
    of_signal: list[Tensor]
    of_noise: list[Tensor]

    def variances(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Of signal and of noise, for `weights` as (features, wavenumbers, 1, frequency)."""
        count = len(self.of_signal)
        return _weighted_sum(self.of_signal, weights[:count]), _weighted_sum(self.of_noise, weights[count:])


def _weighted_sum(features: list[Tensor], weights: Tensor) -> Tensor:
    total = features[0] * weights[0]
    for feature, weight in zip(features[1:], weights[1:], strict=True):
        total = total.addcmul(feature, weight)
    return total


def fit_weights(tiles: list[Features], sines: Tensor) -> tuple[Tensor, Array]:
    """The weights, and the loss curve in dB. `sines` are the coefficients' dips."""
    # The windows of all tiles go on one axis, and every power is scaled to unit mean at each frequency.
    powers = torch.cat([torch.stack([each.residual, *each.of_signal, *each.of_noise]).movedim(3, 0) for each in tiles])
    means = powers.mean((0, 2, 3), keepdim=True)
    means += 1e-6 * means.amax(4, keepdim=True) + 1e-20
    powers, count = powers.div_(means), len(tiles[0].of_signal)
    floor = 2e-3 * powers[:, 0].mean((1, 2, 3), keepdim=True) + 1e-4  # so that near silence does not count

    frequency = torch.linspace(-1, 1, sines.shape[2], device=sines.device).expand_as(sines)
    place, last = torch.stack([frequency, sines.clamp(max=2) - 1], -1), nn.Linear(_HIDDEN, powers.shape[1] - 1)
    nn.init.normal_(last.weight, std=0.01)
    nn.init.constant_(last.bias, -2.0)
    network = nn.Sequential(nn.Linear(2, _HIDDEN), nn.Tanh(), last).to(sines.device)

    def weights() -> Tensor:
        with torch.autocast(sines.device.type, enabled=False):
            return network(place).exp().movedim(-1, 0)

    def loss(windows: Tensor) -> Tensor:
        residual, *features = powers[windows].unbind(1)
        signal, noise = Features(residual, features[:count], features[count:]).variances(weights())
        total = signal + noise + floor[windows]
        return 10 / math.log(10) * ((residual + floor[windows] + _NOISE_PRICE * noise) / total + total.log()).mean()

    order, batch = torch.randperm(len(powers)).to(sines.device), max(4, _VALUES_A_STEP // sines.numel())
    held_out = order[: min(2 * batch, len(order) // _HELD_OUT_ONE_IN + 1)]
    training = order[len(held_out) :]
    history = train(
        network,
        lambda: loss(training[torch.randint(len(training), (batch,))]),
        lambda: loss(held_out),
        _SCHEDULE,
        sines.device,
    )
    with torch.no_grad():
        return (weights() * means[0, :1] / means[0, 1:])[..., None, :].contiguous(), history.curve - history.curve[
            :, :1
        ]
