"""Matching filters in overlapping windows: equations 3 and 4 of Chen et al. (2024), in L2 or L1."""

import torch
import torch.nn.functional as F
from torch import Tensor

from obnshear.errors import ObnshearError
from obnshear.obn.settings import SubtractSettings
from obnshear.transforms.delays import lagged
from obnshear.transforms.patches import Patcher

_MAX_MATRIX_ENTRIES = 2**27
_SAMPLES_PER_UNKNOWN = 4
_USUAL_SECONDS, _USUAL_REWEIGHTINGS = 0.04, 10


def matched_leak(
    z: Tensor, horizontals: Tensor, live: Tensor, dt: float, settings: SubtractSettings
) -> tuple[Tensor, str]:
    """In each window, minimise |z − S w| for one filter w on all horizontals, and blend the windows' S w.

    The columns of S are the horizontals, shifted by each lag in time and by each of `taps2` traces.
    """
    window = settings.window2, max(1, round(settings.window1 / dt))
    patcher = Patcher(z.shape, window, [size // 2 for size in window])
    rows, inputs = patcher.window[0] * patcher.window[1], len(horizontals) * settings.taps2
    half = round((_USUAL_SECONDS if settings.length is None else settings.length) / dt / 2)
    # With as many unknowns as samples a filter would fit the signal too.
    half = max(0, min(half, (rows // (_SAMPLES_PER_UNKNOWN * inputs) - 1) // 2, z.shape[1] - 1))
    lags = range(-half, half + 1)
    if rows * inputs * len(lags) > _MAX_MATRIX_ENTRIES:
        raise ObnshearError(
            f"{inputs * len(lags)} taps over windows of {rows} samples need too much memory; "
            "expected a smaller length, window1 or window2"
        )
    reweightings = (settings.niter or _USUAL_REWEIGHTINGS) if settings.method == "irls" else 0
    padded = F.pad(horizontals, (half, half, settings.taps2 // 2, (settings.taps2 - 1) // 2))
    # (trace shifts × horizontals, traces, padded time)
    shifted = torch.cat([padded[:, shift : shift + len(z)] for shift in range(settings.taps2)])

    leak = torch.zeros_like(z)
    for (traces, times), weight in patcher.tiles():
        columns = lagged(shifted[:, traces, times.start : times.stop + 2 * half], lags)
        columns = (columns[..., half : half + patcher.window[1]] * live[traces, times]).flatten(1).double()
        fitted = _fit(columns, z[traces, times].flatten().double(), settings.eps, reweightings)
        leak[traces, times] += weight.to(z.device) * fitted.reshape(patcher.window).float()
    norm = "L1" if reweightings else "L2"
    return (
        leak,
        f"{norm} filters of {len(lags)} by {settings.taps2} taps in {patcher.counts[1]} by {patcher.counts[0]} windows",
    )


def _fit(columns: Tensor, target: Tensor, eps: float, reweightings: int) -> Tensor:
    """S w, for `columns` of (unknowns, samples). Weights of 1 / |residual| turn the L2 norm into L1."""
    if not (columns.any() and target.any()):
        return torch.zeros_like(target)
    smallest, weighted = 1e-3 * target.abs().mean(), columns
    for _ in range(reweightings + 1):
        normal = weighted @ columns.T
        normal.diagonal().add_(eps * normal.diagonal().mean())
        fitted = torch.linalg.solve(normal, weighted @ target) @ columns
        weighted = columns / (target - fitted).abs().clamp(min=smallest)
    return fitted
