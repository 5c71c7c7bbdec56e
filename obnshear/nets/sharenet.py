"""A network that judges one coefficient at a time."""

import torch
from torch import Tensor, nn


class ShareNet(nn.Module):
    """Maps (..., inputs) to the share of each that is noise, from 0 to 1."""

    def __init__(self, width: int, inputs: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.last = nn.Linear(width, 1)

    def forward(self, features: Tensor) -> Tensor:
        return torch.sigmoid(self.last(self.layers(features))[..., 0].float())
