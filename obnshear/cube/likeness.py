"""How alike two zones are, by SSIM: of their samples as in Gao et al., or of their spectra."""

import torch
from torch import Tensor

_SPAN = 6.0  # the range of data of unit RMS
_BLOCK = 16


def zone_ssim(a: Tensor, b: Tensor) -> Tensor:
    """The SSIM of each row of `a` with each row of `b`, each taken as one window, for data of unit RMS."""
    mean_a, mean_b = a.mean(1)[:, None], b.mean(1)
    variances = a.var(1, correction=0)[:, None] + b.var(1, correction=0)
    covariance = a @ b.T / a.shape[1] - mean_a * mean_b
    luminance = (2 * mean_a * mean_b + (0.01 * _SPAN) ** 2) / (mean_a**2 + mean_b**2 + (0.01 * _SPAN) ** 2)
    return luminance * (2 * covariance + (0.03 * _SPAN) ** 2) / (variances + (0.03 * _SPAN) ** 2)


def texture(zone: Tensor) -> Tensor:
    """The dips and frequencies in a zone: the mean amplitude spectrum of its blocks, as a row of unit RMS.

    The samples of one layering seen at two depths have an SSIM near zero, though a network learns the same from both.
    Their spectra are the same. Those of pure noise are all flat, so noise does not pass for variety.
    """
    blocks = zone
    for axis, size in enumerate(zone.shape):
        length = min(size, _BLOCK)
        blocks = blocks.unfold(axis, length, max(1, 3 * length // 4)) * torch.hann_window(length + 2, False)[1:-1]
    # (blocks along the three axes, samples along the three axes)
    power = torch.view_as_real(torch.fft.rfftn(blocks, dim=(3, 4, 5))).square().mean((0, 1, 2)).sum(-1).flatten()
    return (power / power.mean().clamp(min=1e-30)).sqrt()


def most_unlike_first(textures: Tensor) -> list[int]:
    """An order of the rows in which each has the lowest SSIM with the most similar of those before it."""
    similarity, order = zone_ssim(textures, textures), [0]
    nearest = similarity[0].clone()
    for _ in range(len(textures) - 1):
        nearest[order[-1]] = torch.inf
        order.append(int(nearest.argmin()))
        nearest = nearest.maximum(similarity[order[-1]])
    return order
