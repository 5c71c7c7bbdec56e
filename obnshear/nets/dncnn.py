"""The DnCNN of Zhang et al. (2017), as Cong et al. use it."""

import torch
from torch import Tensor, nn


class DnCNN(nn.Module):
    """Predicts the noise in (batch, 1, traces, time)."""

    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        layers: list[nn.Module] = [nn.Conv2d(1, width, 3, padding=1), nn.ReLU()]
        for _ in range(depth - 2):
            layers += [nn.Conv2d(width, width, 3, padding=1, bias=False), nn.BatchNorm2d(width), nn.ReLU(inplace=True)]
        self.layers = nn.Sequential(*layers, nn.Conv2d(width, 1, 3, padding=1, bias=False))
        for layer in self.layers:
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")

    def forward(self, data: Tensor) -> Tensor:
        return self.layers(data.contiguous(memory_format=torch.channels_last)).float()
