"""The variances of signal and of noise in what P does not predict of Z, learnt by maximum likelihood.

Each coefficient r is taken as complex Gaussian, and each variance as a weighted sum of features:

    minimise Σ |r|² / σ² + ln σ²,    σ² = σ²(signal) + σ²(noise)

Whatever either side could explain would go to the wrong one as often as not, and clean data would lose it. So the
noise is also fitted on its own, beside the most that clean Z could leave. What stands above that is the tip of the
noise, and bounds the whole. Clean data show none, and so have none.

The weights are smooth in frequency and angle. They are found by the multiplicative updates of Itakura-Saito NMF.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from obnshear.traces import Array
from obnshear.transforms.smooth import smooth

_TIP_STEPS, _STEPS, _MOST_VALUES, _FEWEST_WINDOWS = 10, 20, 2**17, 6
_ANGLES, _WIDEST_SINE = 13, 1.5
_NOISE_RADII, _SIGNAL_RADII = (8, 6), (2, 3)  # in frequencies, and in those angles
_MOST_BACKGROUND, _MOST_OVER_TIP = 3.0, 40.0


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


class _Sample:
    """The `tiles`' coefficients, and sums of them over each cell of a table of weights."""

    def __init__(self, tiles: list[Features]) -> None:
        self.data = data = _joined(tiles)
        self._cells, self.losses = data.cells, list[Tensor]()
        self.mean = data.residual.mean((0, 1, 2, 3))
        self.mean += 1e-6 * self.mean.max() + 1e-20
        # Near silence does not count.
        self.floor = self.mean * (2e-3 * (data.residual / self.mean).mean((1, 2, 4), keepdim=True) + 1e-4)
        self._observed = data.residual + self.floor

    def variance(self, features: list[Tensor], weights: Tensor) -> Tensor:
        return _weighted_sum(features, weights[:, self._cells])

    def noise_energy(self, signal: Tensor, weights: Tensor) -> Tensor:
        """That of the residual which the noise with these `weights` takes, beside that variance of `signal`."""
        noise = self.variance(self.data.of_noise, weights)
        return (self.data.residual * noise / (signal + noise + self.floor)).sum()

    def _ratios(self, above: list[Tensor], below: list[Tensor], radii: tuple[int, int]) -> Tensor:
        """Of their sums over the time windows, and over the cells within the `radii` of each."""
        sums = torch.stack([each.sum(3) for each in (*above, *below)]).flatten(1)
        table = sums.new_zeros(len(sums), len(self.mean) * _ANGLES).index_add_(1, self._cells.flatten(), sums)
        up, down = smooth(table.view(2, len(above), -1, _ANGLES), radii).flatten(2) + 1e-6
        return up / down

    def steps(self, variance: Tensor, *groups: tuple[list[Tensor], tuple[int, int]]) -> list[Tensor]:
        """The factors by which the weights of each group of features should change, smooth over its radii."""
        inverse = variance.add_(self.floor).reciprocal_()
        ratio = self._observed * inverse
        self.losses.append((ratio - inverse.log()).mean())
        ratio *= inverse
        return [
            self._ratios([each * ratio for each in features], [each * inverse for each in features], radii)
            for features, radii in groups
        ]


def fit_weights(tiles: list[Features]) -> Weights:
    sample = _Sample(tiles)
    data = sample.data
    sizes = torch.stack([each.mean((0, 1, 2, 3)) for each in data.of_noise])
    start = (0.1 * sample.mean / (sizes + 1e-3 * sizes.mean(1, keepdim=True) + 1e-20)).repeat_interleave(_ANGLES, 1)
    start[0] = 1

    # 1. The tip of the noise, beside the most signal that there can be.
    of_tip = start.clone()
    for _ in range(_TIP_STEPS):
        variance = sample.variance(data.of_noise, of_tip) + data.most_signal
        of_tip *= sample.steps(variance, (data.of_noise, _NOISE_RADII))[0]
        of_tip[0].clamp_(max=_MOST_BACKGROUND)

    # 2. Signal and noise together.
    of_signal, of_noise = start.new_full((len(data.of_signal), start.shape[1]), 1 / len(data.of_signal)), 2 * start
    for _ in range(_STEPS):
        variance = sample.variance(data.of_signal, of_signal) + sample.variance(data.of_noise, of_noise)
        signal, noise = sample.steps(variance, (data.of_signal, _SIGNAL_RADII), (data.of_noise, _NOISE_RADII))
        of_signal, of_noise = (of_signal * signal).clamp(max=1), of_noise * noise

    # 3. No more noise than its tip allows.
    tip = sample.noise_energy(data.most_signal, of_tip)
    whole = sample.noise_energy(sample.variance(data.of_signal, of_signal), of_noise)
    allowed = (_MOST_OVER_TIP * tip / (whole + 1e-30)).clamp(max=1)
    curve = 10 / math.log(10) * torch.stack(sample.losses[_TIP_STEPS:]).cpu().numpy()
    return Weights(of_signal, of_noise * allowed, np.tile(curve - curve[0], (2, 1)))
