"""A polarisation filter: keep Z where the ground moves along a near-vertical line."""

import numpy as np
from scipy.ndimage import convolve1d

from obnshear.errors import ObnshearError
from obnshear.screening.gathers import ScreenedGather
from obnshear.slow.settings import PolarSettings
from obnshear.traces import Array, Separation, rms


def polar_gather(z: Array, horizontals: dict[str, Array], dt: float, settings: PolarSettings) -> Separation:
    """signal = Z × steepness × (1 − λ₂ / λ₁)^power

    λ₁ ≥ λ₂ are the largest eigenvalues of the components' covariance in a sliding window. The steepness falls from 1 to
    0 as the first eigenvector tilts past `angle` from the vertical.
    """
    if not horizontals:
        raise ObnshearError("found neither x= nor y=, expected at least one horizontal")
    screened = ScreenedGather(z, horizontals, dt)
    z, horizontals = screened.main, screened.others
    window = np.hanning(2 * min(round(settings.length / dt / 2), z.shape[1]) + 3)[1:-1]
    noise, scale = np.zeros_like(z), rms(z) or 1.0
    for number, traces in enumerate(zip(z, *horizontals.values(), strict=True)):
        motion = np.array(traces, float).T / scale  # (time, components), with Z first
        covariance = convolve1d(motion[:, :, None] * motion[:, None], window, 0, mode="constant")
        powers, directions = np.linalg.eigh(covariance)
        linearity = (1 - powers[:, -2] / np.maximum(powers[:, -1], 1e-300)).clip(0, 1)
        angle = np.degrees(np.arccos(np.abs(directions[:, 0, -1]).clip(max=1)))
        steepness = np.sin(np.pi / 2 * (0.5 + (settings.angle - angle) / settings.taper).clip(0, 1)) ** 2
        noise[number] = z[number] * (1 - steepness * linearity**settings.power)
    return screened.separate(
        noise * screened.good(*horizontals), f"kept motion within {settings.angle:g} degrees of the vertical"
    )
