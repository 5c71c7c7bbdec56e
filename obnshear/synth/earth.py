"""Two-dimensional earths, as (depth, distance) arrays in SI units."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from obnshear.io.header import Axis
from obnshear.obn.model import WATER_SPEED
from obnshear.synth.settings import ModelSettings
from obnshear.traces import Array

_FASTEST_WATER = 1550.0
_SEABED_SPEED, _GRADIENT, _SALT_SPEED = 1650.0, 1.3, 4500.0  # the gradient in m/s a metre
_BED_METRES, _BED_CONTRAST, _FULL_DIP_METRES = 25.0, 0.035, 500.0
_FOLD_METRES, _THROW_METRES, _FAULT_METRES = (2700.0, 1300.0), 200.0, 300.0  # the throw at a dip of 45°


def _dipping_vp(settings: ModelSettings, below: Array, x: Array) -> Array:
    """Thin beds about a gentle gradient. Their dips grow with the depth `below` the seabed, and one fault cuts them."""
    rng = np.random.default_rng([settings.seed, 5])
    wavenumbers = 2 * np.pi / np.array(_FOLD_METRES)
    folds = sum(0.5 * np.sin(each * x + rng.uniform(0, 2 * np.pi)) / each for each in wavenumbers)
    relief = 0.7 * x + folds + _THROW_METRES * (x > _FAULT_METRES + 0.4 * below)
    level = below + np.tan(np.radians(settings.dip)) * (below / _FULL_DIP_METRES).clip(0, 1) * relief
    metres = np.arange(np.floor(level.min()), level.max() + 1)
    # Beds are counted from the level of the seabed, so that they do not depend on how far the grid reaches.
    edges = np.cumsum(rng.exponential(_BED_METRES, 2**13)) - 2**12 * _BED_METRES
    log = gaussian_filter1d(rng.normal(0, _BED_CONTRAST, len(edges) + 1)[np.searchsorted(edges, metres)], 2)
    trend = np.minimum(_SEABED_SPEED + _GRADIENT / 2 * below, _SALT_SPEED)
    return trend * (1 + np.interp(level, metres, log) * (below / 200).clip(0, 1))


def built_in_vp(settings: ModelSettings, z: Array, x: Array) -> Array:
    """Gently folded layers of random thickness and speed, with or without a salt body under the first node."""
    rng = np.random.default_rng([settings.seed, 0])
    below = z[:, None] - settings.depth
    if settings.earth == "dipping":
        return np.where(below < 0, WATER_SPEED, _dipping_vp(settings, below, x))
    folds = sum(np.sin(2 * np.pi * (x / rng.uniform(1500, 5000) + rng.uniform())) for _ in range(3))
    tops = np.concatenate([[0], np.cumsum(rng.uniform(40, 130, int(settings.bottom / 40) + 2))])
    speeds = _SEABED_SPEED + _GRADIENT * tops + rng.uniform(-150, 150, len(tops)) * np.minimum(tops / 200, 1)
    vp = np.minimum(speeds, _SALT_SPEED)[(np.searchsorted(tops, below * (1 + 0.02 * folds), "right") - 1).clip(0)]
    if settings.earth == "salt":
        size = settings.bottom
        across, down = (x - 0.2 * size) / (0.6 * size), (below - 0.6 * size) / (0.2 * size)
        vp = np.where(across**2 + (down + 0.3 * np.sin(3 * across)) ** 2 < 1, _SALT_SPEED, vp)
    return np.where(below < 0, WATER_SPEED, vp)


def resampled_vp(vp: Array, depth_axis: Axis, distance_axis: Axis, z: Array, x: Array) -> Array:
    """The user's (distance, depth) model on the grid, with x = 0 at its middle and its edges continued."""
    where = np.meshgrid(x / distance_axis.d + (len(vp) - 1) / 2, (z - depth_axis.o) / depth_axis.d)
    return map_coordinates(vp, where, order=0, mode="nearest").astype(float)


def density(vp: Array) -> Array:
    """Gardner's relation ρ = 310 vp^¼, below the water."""
    return np.where(vp <= _FASTEST_WATER, 1000.0, 310 * vp**0.25)


def shear_speed(vp: Array, settings: ModelSettings) -> Array:
    """`settings.vs` in the slowest sediment, rising with vp, but never past vp / 1.8."""
    solid = vp > _FASTEST_WATER
    slowest = vp[solid].min() if solid.any() else 0.0
    return solid * np.minimum(settings.vs + 0.9 * (vp - slowest), vp / 1.8)


def loss_rate(vs: Array, settings: ModelSettings) -> Array:
    """Of shear waves: π f / Q, in nepers a second."""
    return np.pi * settings.freq / (settings.q or np.inf) * settings.vs / np.maximum(vs, settings.vs)


def with_scatterers(vs: Array, x: Array, settings: ModelSettings, realisation: int) -> Array:
    """Blocks just under the seabed are slowed at random, as in Kumar et al.

    They lie only near the nodes. A real seabed absorbs interface waves from further away, as `q` does.
    """
    below = (np.cumsum(vs > 0, 0) - 0.5) * (x[1] - x[0])  # metres under the seabed
    block = np.floor(x / settings.grain + 1e-6).astype(int)
    loss = np.random.default_rng([settings.seed, realisation]).uniform(0, settings.scatter, np.ptp(block) + 1)
    near = (x > -settings.reach) & (x < settings.dr * (settings.nr - 1) + settings.reach)
    near[[0, -1]] = False  # the absorbing boundary continues these columns
    return vs * (1 - loss[block - block[0]] * near * (below < settings.grain))
