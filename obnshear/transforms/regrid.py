"""Interpolation between scattered traces and a regular grid."""

from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from scipy.spatial import KDTree
from torch import Tensor

from obnshear.traces import Array

_NEIGHBOURS, _NUGGET = 20, 0.01
_SINC_REACH = 4
_POINTS_AT_ONCE = 2048


@dataclass(frozen=True)
class Weights:
    """Each output trace is a weighted sum of a few input traces. Both tensors are (outputs, neighbours)."""

    inputs: Tensor
    weights: Tensor

    def __call__(self, traces: Tensor, outputs: slice = slice(None)) -> Tensor:
        return F.embedding_bag(self.inputs[outputs], traces, per_sample_weights=self.weights[outputs], mode="sum")


def kriging(known: KDTree, wanted: Array, device: torch.device) -> Weights:
    """Between (points, 2) in units of the traces' spacing. A Gaussian covariance makes it much like a sinc.

    The weights sum to one, so a flat event goes on beyond the last trace.
    """
    count = min(_NEIGHBOURS, known.n)
    nearest = known.query(wanted, list(range(1, count + 1)))[1]
    offsets = torch.tensor(known.data[nearest] - wanted[:, None], dtype=torch.float32, device=device)
    parts = []
    for part in offsets.split(_POINTS_AT_ONCE):
        among = _covariance(part[:, :, None] - part[:, None]) + _NUGGET * torch.eye(count, device=device)
        parts.append(torch.linalg.solve_ex(among, _covariance(part))[0])
    weights = torch.cat(parts)
    return Weights(torch.from_numpy(nearest).to(device), weights / weights.sum(1, keepdim=True))


def _covariance(offsets: Tensor) -> Tensor:
    return 1 + torch.exp(-(offsets[..., 0] ** 2 + offsets[..., 1] ** 2).clamp(max=60) / 2)


def windowed_sinc(places: Array, shape: tuple[int, ...], device: torch.device, periodic: bool = False) -> Weights:
    """From a flattened grid of `shape` to (points, 2) places, in cells."""
    cells = np.floor(places).astype(int)[..., None] + np.arange(1 - _SINC_REACH, _SINC_REACH + 1)
    distance = cells - places[..., None]
    weights = np.sinc(distance) * np.cos(np.pi * distance / (2 * _SINC_REACH + 1)) ** 2
    last = np.array(shape)[:, None] - 1
    rows, columns = (cells % (last + 1) if periodic else cells.clip(0, last)).swapaxes(0, 1)
    inputs, weights = rows[:, :, None] * shape[1] + columns[:, None], weights[:, 0, :, None] * weights[:, 1, None]
    return Weights(
        torch.from_numpy(inputs).flatten(1).to(device), torch.from_numpy(weights).float().flatten(1).to(device)
    )
