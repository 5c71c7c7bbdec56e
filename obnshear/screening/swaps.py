"""Whether a node's components look swapped.

Over shots on all sides, P and Z are one filter of each other in the first arrivals. The horizontals change sign with
the shot's side, so they cohere with neither.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from obnshear.traces import Array

NEAREST_TRACES = 24
_FEWEST_TRACES = 8
_PULSE_SECONDS = 0.06
_COHERENT, _INCOHERENT = 0.75, 0.6  # a horizontal's coherence with P or Z; and P's with Z, as a share of that


def _coherence(first: np.ndarray, second: np.ndarray) -> float:
    """Of (traces, frequencies), under one filter for all traces."""
    powers = [np.square(np.abs(each)).sum(0) for each in (first, second)]
    return float(np.abs((first * second.conj()).sum(0)).sum() / (np.sqrt(powers[0] * powers[1]).sum() + 1e-300))


def _live(components: Mapping[str, Array]) -> dict[str, Array]:
    return {
        name: np.nan_to_num(each.astype(float), posinf=0, neginf=0) for name, each in components.items() if each.any()
    }


def swap_warning(components: Mapping[str, Array], dt: float) -> str:
    """From (traces, time) of the shots nearest the node, by name. Empty if nothing is amiss, or nothing can be told."""
    for (first, one), (second, other) in itertools.combinations(_live(components).items(), 2):
        if one.std(1).any() and np.array_equal(one, other):
            return f"{first.upper()} and {second.upper()} hold the same samples"
    return swapped_pair(components, dt)


def swapped_pair(components: Mapping[str, Array], dt: float) -> str:
    live = _live(components)
    if not {"z", "p"} < live.keys() or len(live["z"]) < _FEWEST_TRACES:
        return ""
    live = {name: np.diff(each, axis=1, prepend=each[:, :1]) for name, each in live.items()}  # without bias and swell
    # A window on each trace's first arrival, which also balances the traces.
    power = np.sum([each**2 / (np.mean(each**2) + 1e-300) for each in live.values()], 0)
    late = dt * (np.arange(power.shape[1]) - (power >= 0.3 * power.max(1, keepdims=True)).argmax(1)[:, None])
    window = np.exp(-((late / _PULSE_SECONDS) ** 4)) / np.sqrt(power.max(1, keepdims=True) + 1e-300)
    spectra = {name: np.fft.rfft(each * window) for name, each in live.items()}
    others = [(kept, horizontal) for kept in "pz" for horizontal in "xy" if horizontal in live]
    best, kept, horizontal = max((_coherence(spectra[kept], spectra[each]), kept, each) for kept, each in others)
    if best > _COHERENT and _coherence(spectra["p"], spectra["z"]) < _INCOHERENT * best:
        lost = "Z" if kept == "p" else "P"
        other = horizontal.upper()
        return f"{lost} and {other} look swapped, since {kept.upper()} is like {other} and unlike {lost}"
    return ""
