"""Numbers that judge a denoised gather. An undefined one is NaN."""

import math

import numpy as np
from scipy.ndimage import uniform_filter

from obnshear.gather import Array, rms

_LIMIT_DB = 200.0
_SSIM_WINDOW = 7
_DAMAGE_WINDOW = 21, 65


def decibels(data: Array, reference: Array) -> float:
    """The energy of `data` over that of `reference`, within ±200 dB."""
    top, bottom = rms(data), rms(reference)
    if not (top and bottom):
        return _LIMIT_DB if top else -_LIMIT_DB if bottom else math.nan
    return max(-_LIMIT_DB, min(_LIMIT_DB, 20 * math.log10(top / bottom)))


def snr(truth: Array, estimate: Array) -> float:
    return decibels(truth, estimate - truth)


def ssim(truth: Array, estimate: Array, data_range: float | None = None) -> float:
    """Mean structural similarity in windows of 7 samples an axis, for any number of axes."""
    span = data_range or float(np.ptp(truth))
    if not span:
        return math.nan
    window = [min(_SSIM_WINDOW, size - 1 + size % 2) for size in truth.shape]
    inside = tuple(slice(size // 2, total - size // 2) for size, total in zip(window, truth.shape, strict=True))
    a, b = truth.astype(float) / span, estimate.astype(float) / span
    mean_a, mean_b, squares, product = (uniform_filter(each, window)[inside] for each in (a, b, a * a + b * b, a * b))
    unbias = math.prod(window) / max(math.prod(window) - 1, 1)
    variances, covariance = unbias * (squares - mean_a**2 - mean_b**2), unbias * (product - mean_a * mean_b)
    luminance = (2 * mean_a * mean_b + 0.01**2) / (mean_a**2 + mean_b**2 + 0.01**2)
    return float(np.mean(luminance * (2 * covariance + 0.03**2) / (variances + 0.03**2)))


def damage_and_residual(truth: Array, noisy: Array, estimate: Array) -> tuple[float, float]:
    """Split the error into signal lost, in dB of the signal, and noise left, in dB of the input's noise.

    The error is fitted locally as a × signal + b × noise. The first term is the damage; all the rest is residual.
    """
    scale = rms(truth) or 1.0
    signal, noise, error = (each.astype(float) / scale for each in (truth, noisy - truth, estimate - truth))
    pairs = (signal, signal), (signal, noise), (noise, noise), (signal, error), (noise, error)
    ss, sn, nn, se, ne = (uniform_filter(a * b, _DAMAGE_WINDOW) for a, b in pairs)
    ss, nn = (each * (1 + 1e-9) + 1e-12 for each in (ss, nn))
    damage = signal * (se * nn - ne * sn) / (ss * nn - sn**2)
    return decibels(damage, signal), decibels(error - damage, noise) if noise.any() else math.nan
