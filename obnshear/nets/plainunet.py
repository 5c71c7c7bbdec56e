"""The U-Net of Chen et al. (2024), with its width and depth left open."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


def _block(inputs: int, outputs: int, batch_norm: bool) -> nn.Sequential:
    layers: list[nn.Module] = []
    for channels in (inputs, outputs):
        layers.append(nn.Conv2d(channels, outputs, 3, padding=1, bias=False))
        layers += [nn.BatchNorm2d(outputs)] * batch_norm + [nn.LeakyReLU(0.1, inplace=True)]
    return nn.Sequential(*layers)


class UNet(nn.Module):
    """Maps (batch, inputs, traces, time) of any size to (batch, outputs, traces, time).

    Without batch norm it has no bias at all, so scaling its input scales its output.
    """

    def __init__(self, width: int, levels: int = 4, inputs: int = 1, outputs: int = 1, batch_norm: bool = True) -> None:
        super().__init__()
        widths = [width * 2**level for level in range(levels + 1)]
        self.down = nn.ModuleList(_block(a, b, batch_norm) for a, b in zip([inputs, *widths], widths, strict=False))
        self.up = nn.ModuleList(_block(3 * each, each, batch_norm) for each in reversed(widths[:-1]))
        self.last = nn.Conv2d(width, outputs, 3, padding=1, bias=batch_norm)
        if not batch_norm:  # nothing else then keeps the size of the features from layer to layer
            for layer in (*self.down.modules(), *self.up.modules()):
                if isinstance(layer, nn.Conv2d):
                    nn.init.kaiming_normal_(layer.weight, 0.1)

    def forward(self, data: Tensor) -> Tensor:
        traces, samples = data.shape[-2:]
        unit = 2 ** len(self.up)
        # Batch norm needs two values a channel at the deepest level.
        features = F.pad(data, (0, max(-samples % unit, 2 * unit - samples), 0, -traces % unit))
        features = features.contiguous(memory_format=torch.channels_last)
        skips = []
        for level, block in enumerate(self.down):
            features = block(F.max_pool2d(features, 2) if level else features)
            skips.append(features)
        for block, skip in zip(self.up, reversed(skips[:-1]), strict=True):
            features = block(torch.cat([F.interpolate(features, scale_factor=2.0), skip], 1))
        return self.last(features)[..., :traces, :samples].float()
