"""Delayed copies of traces: the columns of a matching filter."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor


def lagged(references: Tensor, lags: Sequence[int]) -> Tensor:
    """(components, traces, time) delayed by each lag, as (lags × components, traces, time) with lags outermost."""
    before, after, samples = max(*lags, 0), max(-min(lags), 0), references.shape[-1]
    padded = F.pad(references, (before, after))
    return torch.cat([padded[..., before - lag : before - lag + samples] for lag in lags])
