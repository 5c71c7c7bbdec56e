"""The default subtraction: the simplest filter from the horizontals that held-out samples support.

    Z = signal + hx * X + hy * Y

The filters start steady and nearly causal. They get longer leads, and then taps that drift over the gather, only where
that clearly lowers the held-out residual.
"""

import copy
import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from obnshear.obn import policy
from obnshear.obn.noise.leakage.filters import Structure
from obnshear.obn.noise.leakage.regression import Fit, Regression
from obnshear.transforms.resample import decimation
from obnshear.transforms.smooth import smooth

ROUGH, FINE = 1e-2, 1e-4
"""The share of the horizontals' energy that may lie above the taps' band."""
_MOST_TAPS, _MOST_TAPS_IF_STEADY = 64, 192
_COARSEST_TAP_SECONDS = 0.0125  # narrow-band data leave taps to spare, and finer ones follow a delay better
_FIT_SAMPLES, _MIN_FIT_TRACES = 40_000, 24
_MAX_STEADY_STEPS = 8
_CONVERGED_DB = 0.05

_LEAD_TAPS = 4  # a sensor's response is causal but for a few taps. More would write energy before the first arrival.

_DRIFT_MARGIN = 0.1  # the share of held-out misfit that a freer drift must remove
# (varying taps, smoothness), from few unknowns to many
_DRIFT_PROBE = (5, 0.3)
_DRIFT_CHOICES = ((1, 0.6), (1, 0.3), (5, 0.6), (1, 0.15), (5, 0.3), (9, 0.3), (5, 0.18))


def tap_step(horizontals: Tensor, dt: float, neglected: float = FINE) -> int:
    """Samples from one tap to the next: as many as the horizontals' bandwidth allows."""
    return min(decimation(horizontals, neglected), max(1, int(_COARSEST_TAP_SECONDS / dt)))


def leakage_angle(leak: float, horizontals: list[float]) -> float:
    """In degrees: the tilt that would leak as much, atan(leak / horizontal). All are RMS, in the same units."""
    return math.degrees(math.atan2(leak, math.sqrt(np.mean(np.square(horizontals)))))


def _lags(longest: int) -> list[int]:
    """In the order in which a filter grows: evenly at first, then by delays, as a resonance needs, then by leads."""
    return sorted(range(-(longest // 2), longest + 1), key=lambda lag: (lag < -_LEAD_TAPS, abs(lag), lag < 0))


def fitted_count(samples: int) -> int:
    """Neighbouring traces repeat one another, so a subset fixes a smooth filter as well as all of them."""
    return max(_MIN_FIT_TRACES, _FIT_SAMPLES // samples)


def fit_filter(
    geophones: Tensor, live: Tensor, places: Tensor, longest: int, shear: Tensor | None, nuisance: Tensor | None
) -> list[Fit]:
    """Each fit in turn, with delays of up to `longest` samples. The last is to be used. See `Regression`.

    A `nuisance` comes with differences between shots, which have no place along a line, so their filter is steady.
    """
    lags = _lags(min(longest, _MOST_TAPS if nuisance is None else _MOST_TAPS_IF_STEADY, geophones.shape[2] // 4))
    regression = Regression(geophones[0], geophones[1:], live, lags, places, shear, nuisance)
    return _grow(regression, sum(lag >= -_LEAD_TAPS for lag in lags), len(lags), may_drift=nuisance is None)


def unrecorded_share(residual: Tensor, likely: Tensor) -> Tensor:
    """Leak into the first and last samples comes from outside the record, so only its `likely` power is known.

    A Wiener gain takes that share of the residual. It is zero wherever the filter stays inside the record.
    """
    edge = likely.any(0)
    missing, total = (smooth(each[:, edge].square(), (len(residual) / 4, 2)) for each in (likely, residual))
    share = torch.zeros_like(residual)
    share[:, edge] = residual[:, edge] * (missing / total.clamp(min=1e-30)).clamp(max=1)
    return share


def _settled(regression: Regression, structures: list[Structure]) -> list[Fit]:
    """Refit until the weights settle. The last fit is the best, since a reweighting can also make things worse."""
    fits: list[Fit] = []
    for _ in range(_MAX_STEADY_STEPS):
        fits.append(regression.refit(structures))
        if len(fits) > 1 and abs(fits[-2].held_out_loss - fits[-1].held_out_loss) < _CONVERGED_DB:
            break
    while fits[-1].held_out_loss > min(each.held_out_loss for each in fits) + _CONVERGED_DB:
        fits.pop()
    return fits


def _grow(regression: Regression, most_taps: int, with_leads: int, may_drift: bool) -> list[Fit]:
    """Each fit in turn, of which the last is to be used. `most_taps` and `with_leads` count the lags on offer."""
    # Steady filters.
    lengths = sorted({min(taps, most_taps) for taps in (1, 5, 9, 17, 2 * most_taps // 3 + 1, most_taps)})
    fits = _settled(regression, [Structure(taps) for taps in lengths])

    def drifting(varying: int, smoothness: float) -> Structure:
        varying = min(varying, most_taps)
        return Structure(max(steady.filter.structure.taps, varying), varying, smoothness)

    # Longer leads, if they are clearly better.
    if with_leads > most_taps:
        trial = copy.copy(regression)  # so that a failed trial leaves the weights as they were
        leading = trial.refit([Structure(with_leads)])
        if fits[-1].held_out_loss - leading.held_out_loss > policy.LEADS_PROVEN_DB:
            regression = trial
            fits += [leading, *_settled(regression, [leading.filter.structure])]

    # Drift: one probe says whether there is any, and only then is its form chosen.
    if not may_drift:
        return fits
    steady = fits[-1]
    probe = regression.refit([drifting(*_DRIFT_PROBE)])
    if steady.held_out_loss - probe.held_out_loss < policy.LEAK_PROVEN_DB:
        return fits
    fits += [probe, regression.refit([probe.filter.structure])]
    chosen = regression.refit([drifting(*choice) for choice in _DRIFT_CHOICES], _DRIFT_MARGIN)
    structure = chosen.filter.structure
    # The steady fit may have grown long only to make up for the drift.
    fits += [chosen, regression.refit([replace(structure, taps=structure.varying), structure], _DRIFT_MARGIN)]
    return [*fits, regression.refit([fits[-1].filter.structure])]


def describe(fit: Fit, trust: float, tap_interval: float) -> str:
    gain = f"held-out improvement {-fit.held_out_loss:.2f} dB"
    if not trust:
        return f"no filter, since with a {gain} it does not pass for leakage"
    structure = fit.filter.structure
    drift = (
        f"{structure.varying} varying over {structure.smoothness:.0%} of the gather" if structure.varying else "steady"
    )
    faded = f", applied at {trust:.0%}" if trust < 1 else ""
    first, last = (1e3 * tap_interval * end(fit.filter.lags[: structure.taps]) for end in (min, max))
    return f"{structure.taps} tap{'s' * (structure.taps > 1)} from {first:g} to {last:g} ms, {drift}, {gain}{faded}"
