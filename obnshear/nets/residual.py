"""A residual U-Net that adds its skips. It costs about half of the usual one, whose decoder takes them side by side."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from obnshear.nets.bands import first_shares, split_bands
from obnshear.nets.dips import gentle_dips

_SLOPE = 0.1  # of the leaky ReLU
_WIDTHS, _LAYERS = (1, 2, 4, 4), (1, 2, 2, 2)  # of each level, on the way down


def _convolution(inputs: int, outputs: int, size: int, gain: float = 1.0) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, size, padding=size // 2, bias=False)
    nn.init.normal_(layer.weight, std=gain * (2 / inputs) ** 0.5 / size)
    return layer


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.layer = _convolution(width, width, 3, gain=0.5)

    def forward(self, features: Tensor) -> Tensor:
        return features + F.leaky_relu(self.layer(features), _SLOPE, inplace=True)


class ResidualUNet(nn.Module):
    """Maps (batch, inputs, traces, time) of any size to (batch, 1, traces, time).

    It has no bias, so scaling its input scales its output.
    """

    def __init__(self, width: int, inputs: int) -> None:
        super().__init__()
        widths = [width * each for each in _WIDTHS]
        steps = list(zip(widths, widths[1:], strict=False))
        self.first, self.last = _convolution(inputs, width, 3), _convolution(width, 1, 3)
        self.down = nn.ModuleList(
            nn.Sequential(*(_Residual(each) for _ in range(count))) for each, count in zip(widths, _LAYERS, strict=True)
        )
        self.widen = nn.ModuleList(_convolution(fine, coarse, 1) for fine, coarse in steps)
        self.narrow = nn.ModuleList(_convolution(coarse, fine, 1, gain=0.7) for fine, coarse in steps)
        self.up = nn.ModuleList(_Residual(fine) for fine, _ in steps)

    def forward(self, data: Tensor) -> Tensor:
        (traces, samples), unit = data.shape[-2:], 2 ** len(self.up)
        data = F.pad(data, (0, -samples % unit, 0, -traces % unit)).contiguous(memory_format=torch.channels_last)
        levels = [self.down[0](self.first(data))]
        for widen, layers in zip(self.widen, self.down[1:], strict=True):
            levels.append(layers(widen(F.avg_pool2d(levels[-1], 2))))
        features = levels.pop()
        for narrow, layer in zip(self.narrow[::-1], self.up[::-1], strict=True):
            features = layer(levels.pop() + F.interpolate(narrow(features), scale_factor=2.0))
        return self.last(features)[..., :traces, :samples].float()


class SwellNet(ResidualUNet):
    """Predicts noise as a fixed share of each octave band, plus what the U-Net makes of them all."""

    def __init__(self, width: int, cutoffs: Sequence[float]) -> None:
        super().__init__(width, len(cutoffs) + 1)
        self.cutoffs, self.shares = cutoffs, first_shares(cutoffs)

    def forward(self, data: Tensor) -> Tensor:
        bands = split_bands(data, self.cutoffs)
        return super().forward(bands) + (self.shares * bands).sum(1, keepdim=True)


class ShearNet(ResidualUNet):
    """Predicts noise as a fixed share of what is steeper than each slope, plus what the U-Net makes of the rest.

    It starts as a fan filter at the last slope, and has only the apexes and the aliased flanks to learn.
    """

    def __init__(self, width: int, slopes: Sequence[float]) -> None:
        super().__init__(width, len(slopes) + 1)
        self.slopes, self.shares = slopes, nn.Parameter(torch.eye(len(slopes))[-1, :, None, None].clone())

    def forward(self, data: Tensor) -> Tensor:
        gentle = gentle_dips(data, self.slopes)
        return super().forward(torch.cat([data, gentle], 1)) + (self.shares * (data - gentle)).sum(1, keepdim=True)
