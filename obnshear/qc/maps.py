"""Maps that judge a denoised gather without a truth. Radii are (traces, time) in samples."""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.sparse.linalg import LinearOperator, cg

from obnshear.traces import Array, rms

Radii = tuple[int, int]
_SIMILARITY_ITERATIONS = 20
_DAMPING = 0.1  # as in pyortho, which the papers use
_SLOPE_ITERATIONS = 8


def _triangle(data: Array, radii: Radii) -> Array:
    """Madagascar's smoothing: folded back at the edges, which keeps it symmetric."""
    for axis, radius in enumerate(radii):
        weights = radius - np.abs(np.arange(1 - radius, radius))
        data = convolve1d(data, weights / weights.sum(), axis, mode="reflect")
    return data


def _smooth_ratio(top: Array, bottom: Array, radii: Radii, niter: int) -> Array:
    """top / bottom under shaping regularisation, for a `bottom` of unit RMS."""
    excess = bottom**2 - _DAMPING

    def normal(flat: Array) -> Array:
        return _DAMPING * flat + _triangle(excess * _triangle(flat.reshape(top.shape), radii), radii).ravel()

    operator = LinearOperator((top.size, top.size), normal, dtype=float)
    solution = cg(operator, _triangle(top * bottom, radii).ravel(), rtol=1e-6, maxiter=niter)[0]
    return _triangle(solution.reshape(top.shape), radii)


def local_similarity(a: Array, b: Array, radii: Radii, niter: int = _SIMILARITY_ITERATIONS) -> Array:
    """Fomel's local similarity: near 1 where one is locally a multiple of the other, near 0 where unrelated."""
    if not (a.any() and b.any()):
        return np.zeros(a.shape)
    a, b = a.astype(float) / rms(a), b.astype(float) / rms(b)
    return np.sqrt(np.abs(_smooth_ratio(a, b, radii, niter) * _smooth_ratio(b, a, radii, niter)))


def local_slope(data: Array, radii: Radii) -> Array:
    """In samples a trace, by plane-wave destruction with the three-point filter and Gauss-Newton steps."""
    if len(data) < 2 or not data.any():
        return np.zeros(data.shape)
    padded = np.pad(data.astype(float) / rms(data), ((0, 0), (1, 1)))
    here, beside = padded[:-1], padded[1:]
    early, level, late = beside[:, :-2] - here[:, 2:], beside[:, 1:-1] - here[:, 1:-1], beside[:, 2:] - here[:, :-2]
    slope = np.zeros(level.shape)
    for _ in range(_SLOPE_ITERATIONS):
        misfit = (1 - slope) * (2 - slope) * early + 2 * (4 - slope**2) * level + (1 + slope) * (2 + slope) * late
        change = (2 * slope - 3) * early - 4 * slope * level + (2 * slope + 3) * late
        weight = _triangle(change**2, radii)
        slope = _triangle(change * (change * slope - misfit), radii) / (weight + 1e-8 * weight.mean() + 1e-30)
    return np.concatenate([slope, slope[-1:]])


def correlation_panel(data: Array, reference: Array, lags: int) -> Array:
    """Each trace's normalised correlation at lags -lags to lags. A positive lag means that `data` come later."""
    length = data.shape[-1] + 2 * lags + 1
    a, b = data.astype(float), reference.astype(float)
    panel = np.fft.irfft(np.fft.rfft(a, length) * np.fft.rfft(b, length).conj(), length)
    norm = np.linalg.norm(a, axis=-1, keepdims=True) * np.linalg.norm(b, axis=-1, keepdims=True)
    return np.roll(panel, lags, -1)[:, : 2 * lags + 1] / np.where(norm > 0, norm, 1)
