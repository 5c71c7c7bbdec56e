"""Numbers that judge a denoised gather. An undefined one is NaN."""

import math

import numpy as np
from scipy.ndimage import uniform_filter

from obnshear.traces import Array, rms

_LIMIT_DB = 200.0
_SSIM_WINDOW = 7
_DAMAGE_WINDOW = 21, 65


def decibels(power: float, reference: float) -> float:
    """Within ±200 dB."""
    if not (power and reference):
        return _LIMIT_DB if power else -_LIMIT_DB if reference else math.nan
    return max(-_LIMIT_DB, min(_LIMIT_DB, 10 * math.log10(power / reference)))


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


def split_error(truth: Array, noisy: Array, estimate: Array) -> tuple[Array, Array]:
    """The signal lost and the noise left, which add up to the error.

    The error is fitted locally as a × signal + b × noise. The first term is the damage; all the rest is residual.
    """
    scale = rms(truth) or 1.0
    signal, noise, error = (each.astype(float) / scale for each in (truth, noisy - truth, estimate - truth))
    pairs = (signal, signal), (signal, noise), (noise, noise), (signal, error), (noise, error)
    ss, sn, nn, se, ne = (uniform_filter(a * b, _DAMAGE_WINDOW) for a, b in pairs)
    ss, nn = (each * (1 + 1e-9) + 1e-12 for each in (ss, nn))
    damage = signal * (se * nn - ne * sn) / (ss * nn - sn**2)
    return scale * damage, scale * (error - damage)
