"""How one shot's first arrival differs from that of a shot beside it, beyond what the node's model predicts.

The model puts the direct wave at √(offset² + depth²) / speed, weakens it with that distance, and points the horizontal
motion along the ray. What is left is a delay, a gain, and a turn, which for P and Z can only be a change of sign.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from obnshear.obn import policy
from obnshear.obn.geometry import Geometry, Indices
from obnshear.obn.shots.arrivals import Arrivals
from obnshear.screening.flaws import Mask
from obnshear.traces import Array

STEPS = np.array([policy.DELAY_STEP, np.log(policy.GAIN_STEP), np.radians(policy.TURN_STEP)])
"""A difference is a row of (seconds, nepers, radians). These are the least that count."""
_COHERENT, _NEARLY_AS_WELL = 0.7, 0.8
_WIDEST_ANGLE, _STEEPEST = np.radians([25, 12])  # between two rays; and of one that moves the horizontals
_PAIRS_A_LINE, _ACROSS, _AT_ONCE, _WIDEST_GAP = 64, 0.1, 4096, 3.5


class Compared(NamedTuple):
    pairs: Indices
    """(2, pairs) of shots."""
    differences: Array
    """(pairs, 3): the first of each against the second. NaN where that cannot be told."""
    is_unlike: Mask
    """Where the cause is that the two hardly correlate."""


def wrapped(differences: Array) -> Array:
    return np.concatenate([differences[..., :2], (differences[..., 2:] + np.pi) % (2 * np.pi) - np.pi], -1)


def size_of(differences: Array) -> Array:
    """In least steps."""
    return (np.abs(wrapped(differences)) / STEPS).max(-1)


def as_radial(arrivals: Arrivals) -> np.ndarray:
    """X + iY turned by each shot's azimuth, so that its direction is the same on all.

    The sense of that turn is 1 or −1 by the sensors' handedness, and 0 if they are radial already.
    """
    x, y = (arrivals.windows[name] / (arrivals.peak["x"].max() + arrivals.peak["y"].max()) for name in "xy")
    motion, azimuth = (x + 1j * y).astype(np.complex64), np.arctan2(*arrivals.points.T[::-1])
    axes = np.square(motion).sum(1) / (np.square(np.abs(motion)).sum(1) + 1e-30)
    # Within a line, so that a node that was laid again still tells its sense.
    sense = max((1, -1, 0), key=lambda each: _steadiness(axes * np.exp(-2j * each * azimuth)))
    return motion * np.exp(-1j * sense * azimuth).astype(np.complex64)[:, None]


def _steadiness(axes: np.ndarray) -> float:
    return float(sum(abs(each.sum()) for each in np.array_split(axes, -(-len(axes) // 64))))


def along_lines(points: Array, live: Mask) -> Indices:
    """(2, pairs): each live shot, and the one before it in its line, unless a wide gap lies between."""
    shots = np.flatnonzero(live)
    pairs = np.stack([shots[1:], shots[:-1]])
    pairs = pairs[:, pairs[0] // live.shape[1] == pairs[1] // live.shape[1]]
    apart = np.hypot(*np.subtract(*points[pairs]).T)
    return pairs[:, apart <= _WIDEST_GAP * np.median(apart)] if len(apart) else pairs


def opposite(points: Array, live: Mask) -> Indices:
    """(2, pairs): some shots, and those at the same offset on the far side of the node."""
    shots, places = np.flatnonzero(live), np.column_stack([np.hypot(*points.T), _ACROSS * points])
    some = shots[:: -(-len(shots) // _AT_ONCE)]
    pairs = np.stack([some, shots[KDTree(places[shots]).query(places[some] * [1, -1, -1])[1]]])
    spacing = np.median(np.hypot(*np.diff(points[shots], axis=0).T))
    return pairs[:, np.abs(np.subtract(*places[pairs, 0])) < 0.6 * spacing]


def across_lines(points: Array, live: Mask) -> Indices:
    """(2, pairs): some shots of each line, and those at the same offset in the two lines before it on the map."""
    layout = Geometry(*points.T.reshape(2, *live.shape)).layout(live)
    lines = [np.flatnonzero(each) + number * live.shape[1] for number, each in enumerate(live) if each.any()]
    lines.sort(key=lambda each: np.median(layout.across.flat[each]))
    places, pairs = np.column_stack([np.hypot(*points.T), _ACROSS * points]), [np.zeros((2, 0), np.intp)]
    for number, line in enumerate(lines):
        some = line[:: -(-len(line) // _PAIRS_A_LINE)]
        for before in lines[max(number - 2, 0) : number]:
            found = np.stack([some, before[KDTree(places[before]).query(places[some])[1]]])
            is_level = np.abs(np.subtract(*places[found, 0])) < layout.spacing[0]
            pairs.append(found[:, is_level & (np.hypot(*np.subtract(*points[found]).T) < 4 * layout.spacing.max())])
    return np.hstack(pairs)


def compare(
    windows: np.ndarray, channel: str, arrivals: Arrivals, depth: float, sets: Sequence[Indices]
) -> list[Compared]:
    """Each set of pairs. A tilt or a leak makes a geophone differ between rays, so only the last set's may be wide."""
    pairs, counts = np.hstack(sets), [each.shape[1] for each in sets]
    rays = np.column_stack([arrivals.points, np.full(len(windows), depth)])
    distance, found = np.linalg.norm(rays, axis=1), np.full((pairs.shape[1], 3), np.nan)
    is_close = (np.multiply(*(rays / distance[:, None])[pairs]).sum(1) > np.cos(_WIDEST_ANGLE)) | (channel == "p")
    is_close[sum(counts[:-1]) :] = True
    if channel == "xy":
        sines = np.hypot(*arrivals.points.T) / distance
        is_close &= (sines[pairs] > np.sin(_STEEPEST)).all(0)
        distance = distance / sines.clip(min=np.sin(_STEEPEST))
    scaled = windows / (np.abs(windows).max() or 1)
    sizes = np.linalg.norm(scaled, axis=1) + 1e-30
    spectra = fft.fft(scaled / sizes[:, None], length := fft.next_fast_len(windows.shape[1] * 3 // 2))
    lags = arrivals.dt * fft.fftfreq(length, 1 / length)
    for part in np.array_split(np.arange(pairs.shape[1]), -(-pairs.shape[1] // _AT_ONCE) or 1):
        (first, second), rows = pairs[:, part], np.arange(len(part))
        correlation = fft.ifft(spectra[first] * spectra[second].conj())
        delays, strength = lags - (arrivals.early[first] - arrivals.early[second])[:, None], np.abs(correlation)

        # A ringing arrival matches half a period away too, so no difference is taken if that fits nearly as well.
        plain = np.where(np.abs(delays) < STEPS[0] / 2 + arrivals.dt, correlation.real, 0)
        is_plain = plain.max(1) > _NEARLY_AS_WELL * strength.max(1)
        best = np.where(is_plain, plain.argmax(1), strength.argmax(1))
        before, top, after = (strength[rows, (best + step) % length] for step in (-1, 0, 1))
        vertex = ((after - before) / (2 * (2 * top - before - after).clip(min=1e-6))).clip(-0.5, 0.5)
        gain = np.log(sizes[first] * distance[first] / (sizes[second] * distance[second]))
        difference = np.stack([delays[rows, best] + arrivals.dt * vertex, gain, np.angle(correlation[rows, best])], 1)
        found[part[top > _COHERENT]] = difference[top > _COHERENT]
    is_unlike, found[~is_close] = np.isnan(found[:, 0]) & is_close, np.nan
    parts = (np.split(each, np.cumsum(counts)[:-1]) for each in (found, is_unlike))
    return [Compared(*each) for each in zip(sets, *parts, strict=True)]
