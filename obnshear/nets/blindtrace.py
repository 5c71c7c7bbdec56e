"""A blind-trace network, after Laine et al. (2019) as Roberts et al. use it.

Every layer looks only at the same and earlier traces. The network runs once in each direction, and a shift by one
trace then leaves each output without its own input. There is no bias and no batch normalisation, so no
statistic of the gather can carry a trace to itself.
"""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from obnshear.nets.bands import split_bands
from obnshear.transforms.smooth import smooth

_LEVELS = 5
_SLOPE = 0.1  # of the leaky ReLU
_REACHES = 1.0, 2.5, 6.0  # traces
_SWELL_BANDS = 3  # the lowest, which at first count most towards the level of a burst
_BURST_SAMPLES = 32
_HASTE = 4  # lets a few weights learn faster than the network, which then has only the rest to find


def _delayed(features: Tensor) -> Tensor:
    """Shifted one trace on."""
    return F.pad(features, (0, 0, 1, -1))


class _OneSided(nn.Conv2d):
    """A 3 by 3 convolution and its activation, in which trace i sees only traces i − 2 to i."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 3, padding=(2, 1), bias=False)
        nn.init.kaiming_normal_(self.weight, _SLOPE)

    def forward(self, input: Tensor) -> Tensor:
        return F.leaky_relu(super().forward(input)[:, :, :-2], _SLOPE)


def _quiet_means(data: Tensor, bands: Tensor, log_mixing: Tensor) -> Tensor:
    """Each band's means over the other traces, at several reaches, in which a trace counts less during its bursts.

        mean(x) = Σ w(x′) band(x′) / Σ w(x′) over x′ ≠ x,    w = exp(−|x − x′| / reach) / level(x′)

    That takes a division by the level of a burst, which convolutions are slow to learn. Each band's level is a
    learnt mix of the local power in all bands.
    """
    with torch.autocast(data.device.type, enabled=False):
        level = torch.einsum("bc,ncxt->nbxt", log_mixing.exp(), smooth(bands.square(), (_BURST_SAMPLES,)))
        weight = (data != 0) / (level + 1e-4)
        position = torch.arange(data.shape[2], device=data.device)
        distance = (position[:, None] - position).abs()
        kernels = [torch.exp(-distance / reach) * (distance > 0) for reach in _REACHES]
        return torch.cat([kernel @ (weight * bands) / (kernel @ weight + 1e-12) for kernel in kernels], 1)


class BlindTraceNet(nn.Module):
    """Maps (batch, 1, traces, time) of any size to what each trace's neighbours say that it holds."""

    def __init__(self, width: int, cutoffs: Sequence[float]) -> None:
        super().__init__()
        self.cutoffs = cutoffs
        bands = len(cutoffs) + 1
        self.first = _OneSided(bands, width)
        self.down = nn.ModuleList(_OneSided(width, width) for _ in range(_LEVELS))
        self.up = nn.ModuleList(_OneSided(2 * width, width) for _ in range(_LEVELS - 1))
        means = bands * len(_REACHES)
        self.merge = nn.Conv2d(2 * width + means, 2 * width, 1, bias=False)
        self.last = nn.Conv2d(2 * width, 1, 1, bias=False)
        self.shares = nn.Parameter(torch.zeros(means, 1, 1))
        self.mixing = nn.Parameter((torch.arange(bands) >= _SWELL_BANDS).float().neg().repeat(bands, 1) / 2)

    def _one_direction(self, bands: Tensor) -> Tensor:
        """A U-Net whose features at each trace come from earlier traces only."""
        features, skips = self.first(bands), []
        for level, layer in enumerate(self.down):
            # Delayed before pooling, so that a coarse cell holds nothing later than the first trace it is spread to.
            features = layer(F.avg_pool2d(_delayed(features), 2) if level else features)
            skips.append(features)
        for layer, skip in zip(self.up, reversed(skips[:-1]), strict=True):
            features = layer(torch.cat([F.interpolate(features, scale_factor=2.0), skip], 1))
        return _delayed(features)

    def forward(self, data: Tensor) -> Tensor:
        traces, samples = data.shape[-2:]
        unit, bands = 2 ** (_LEVELS - 1), split_bands(data, self.cutoffs)
        # The gather and its reverse go through as one batch, padded so that every level can halve it.
        both = F.pad(torch.cat([bands, bands.flip(2)]), (0, -samples % unit, 0, -traces % unit))
        features = self._one_direction(both.contiguous(memory_format=torch.channels_last))[..., :traces, :samples]
        forwards, backwards = features.chunk(2)
        means = _quiet_means(data, bands, _HASTE * self.mixing)
        merged = self.merge(torch.cat([forwards, backwards.flip(2), means.to(forwards.dtype)], 1))
        return self.last(F.leaky_relu(merged, _SLOPE)).float() + (_HASTE * self.shares * means).sum(1, keepdim=True)
