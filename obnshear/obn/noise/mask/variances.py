"""The variances of signal and of noise in what P does not predict of Z, learnt by maximum likelihood.

Each coefficient r is taken as complex Gaussian, and each variance as a weighted sum of features:

    minimise Σ |r|² / σ² + ln σ²,    σ² = σ²(signal) + σ²(noise)

Whatever either side could explain would go to the wrong one as often as not. So the noise is fitted first, beside the
most that clean Z could leave, and only what stands above that counts. Clean data then have no noise. The signal is
fitted second, and the noise may grow a few times to fill what that leaves.

The weights are smooth in frequency and angle. They are found by the multiplicative updates of Itakura-Saito NMF.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from obnshear.traces import Array
from obnshear.transforms.smooth import smooth

_STEPS, _MOST_VALUES, _FEWEST_WINDOWS = 10, 2**17, 6
_ANGLES, _WIDEST_SINE = 13, 1.5
_NOISE_RADII, _SIGNAL_RADII = (8, 6), (2, 3)  # in frequencies, and in those angles
_MOST_BACKGROUND, _MOST_GROWTH = 3.0, 6.0


@dataclass(frozen=True)
class Features:
    """Powers as (..., wavenumber across, wavenumber along, time window, frequency). `sine` has one window."""

    residual: Tensor
    most_signal: Tensor
    of_signal: list[Tensor]
    """Each is no less than the signal, if it applies."""
    of_noise: list[Tensor]
    """The first is an estimate of the noise itself, and the rest are in other units."""
    sine: Tensor

    @property
    def cells(self) -> Tensor:
        """Each coefficient's place in a table of (frequencies, angles)."""
        angles = (self.sine * ((_ANGLES - 1) / _WIDEST_SINE)).round().clamp(max=_ANGLES - 1).long()
        return angles + _ANGLES * torch.arange(self.sine.shape[-1], device=self.sine.device)


def _weighted_sum(features: list[Tensor], weights: Tensor) -> Tensor:
    total = features[0] * weights[0]
    for feature, weight in zip(features[1:], weights[1:], strict=True):
        total = total.addcmul(feature, weight)
    return total


@dataclass(frozen=True)
class Weights:
    """Tables as (features, frequencies × angles), and the loss at each step in dB."""

    signal: Tensor
    noise: Tensor
    curve: Array

    def variances(self, tile: Features) -> tuple[Tensor, Tensor]:
        """Of signal and of noise."""
        cells = tile.cells
        return _weighted_sum(tile.of_signal, self.signal[:, cells]), _weighted_sum(tile.of_noise, self.noise[:, cells])


def _joined(tiles: list[Features]) -> Features:
    """Some windows of each, on a new first axis."""
    stride = -(-len(tiles) * tiles[0].residual.numel() // _MOST_VALUES)
    stride = min(stride, max(1, tiles[0].residual.shape[2] // _FEWEST_WINDOWS))
    count = tiles[0].residual.shape[2] // stride

    def joined(powers: list[Tensor]) -> Tensor:
        return torch.stack([each[:, :, n % stride :: stride][:, :, :count] for n, each in enumerate(powers)])

    def each_joined(lists: list[list[Tensor]]) -> list[Tensor]:
        return [joined(list(each)) for each in zip(*lists, strict=True)]

    return Features(
        joined([each.residual for each in tiles]),
        joined([each.most_signal for each in tiles]),
        each_joined([each.of_signal for each in tiles]),
        each_joined([each.of_noise for each in tiles]),
        torch.stack([each.sine for each in tiles]),
    )


def fit_weights(tiles: list[Features]) -> Weights:
    data = _joined(tiles)
    cells, frequencies, losses = data.cells, data.residual.shape[-1], []
    mean = data.residual.mean((0, 1, 2, 3))
    mean += 1e-6 * mean.max() + 1e-20
    floor = mean * (2e-3 * (data.residual / mean).mean((1, 2, 4), keepdim=True) + 1e-4)  # near silence does not count
    observed = data.residual + floor

    def step(features: list[Tensor], variance: Tensor, radii: tuple[int, int]) -> Tensor:
        """The factor by which each of their weights should change."""
        inverse = variance.add_(floor).reciprocal_()
        ratio = observed * inverse
        losses.append((ratio - inverse.log()).mean())
        shares = (each * inverse for each in features)
        pulls = torch.stack([side.sum(3) for each in shares for side in (each * ratio, each)]).flatten(1)
        table = pulls.new_zeros(len(pulls), frequencies * _ANGLES).index_add_(1, cells.flatten(), pulls)
        up, down = smooth(table.view(-1, 2, frequencies, _ANGLES), radii).flatten(2).unbind(1)
        return (up + 1e-6) / (down + 1e-6)

    # The noise, beside the most signal that there can be.
    sizes = torch.stack([each.mean((0, 1, 2, 3)) for each in data.of_noise])
    of_noise = (0.1 * mean / (sizes + 1e-3 * sizes.mean(1, keepdim=True) + 1e-20)).repeat_interleave(_ANGLES, 1)
    of_noise[0] = 1
    for _ in range(_STEPS):
        variance = _weighted_sum(data.of_noise, of_noise[:, cells]) + data.most_signal
        of_noise *= step(data.of_noise, variance, _NOISE_RADII)
        of_noise[0].clamp_(max=_MOST_BACKGROUND)

    # The signal, and how far the noise grows.
    least_noise, growth = _weighted_sum(data.of_noise, of_noise[:, cells]), torch.ones_like(of_noise[:1])
    of_signal = growth.new_full((len(data.of_signal), growth.shape[1]), 1 / len(data.of_signal))
    for _ in range(_STEPS):
        variance = _weighted_sum(data.of_signal, of_signal[:, cells]).addcmul_(least_noise, growth[0, cells])
        growth = (growth * step([least_noise], variance.clone(), _NOISE_RADII)).clamp(1, _MOST_GROWTH)
        of_signal = (of_signal * step(data.of_signal, variance, _SIGNAL_RADII)).clamp(max=1)
    curve = 10 / math.log(10) * torch.stack(losses).cpu().numpy()
    return Weights(of_signal, of_noise * growth, np.tile(curve - curve[0], (2, 1)))
