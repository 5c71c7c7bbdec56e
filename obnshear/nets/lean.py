"""A U-Net that is cheap on a CPU."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

_SLOPE = 0.1


def _layer(inputs: int, outputs: int) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
    nn.init.kaiming_normal_(convolution.weight, _SLOPE)
    return nn.Sequential(convolution, nn.LeakyReLU(_SLOPE, inplace=True))


class LeanUNet(nn.Module):
    """Maps (batch, 1, traces, time) of any size to the same, with a level for each of `widths`.

    Skips are added, where the usual U-Net joins them and convolves three times the channels. It has no bias, so its
    output scales with its input.
    """

    def __init__(self, widths: list[int]) -> None:
        super().__init__()
        pairs = list(zip([1, *widths], widths, strict=False))
        self.down = nn.ModuleList(nn.Sequential(_layer(a, b), _layer(b, b)) for a, b in pairs)
        self.narrow = nn.ModuleList(nn.Conv2d(b, a, 1, bias=False) for a, b in reversed(pairs[1:]))
        self.up = nn.ModuleList(_layer(each, each) for each in reversed(widths[:-1]))
        self.last = nn.Conv2d(widths[0], 1, 3, padding=1, bias=False)

    def forward(self, data: Tensor) -> Tensor:
        (traces, samples), unit = data.shape[-2:], 2 ** len(self.up)
        features = F.pad(data, (0, -samples % unit, 0, -traces % unit)).contiguous(memory_format=torch.channels_last)
        skips = []
        for level, block in enumerate(self.down):
            skips.append(features := block(F.avg_pool2d(features, 2) if level else features))
        for narrow, block, skip in zip(self.narrow, self.up, reversed(skips[:-1]), strict=True):
            features = block(skip + F.interpolate(narrow(features), scale_factor=2.0))
        return self.last(features)[..., :traces, :samples].float()
