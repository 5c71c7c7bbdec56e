"""The default subtraction: the simplest filter from the horizontals that held-out samples support.

    Z = signal + hx * X + hy * Y

The filters start steady and nearly causal. They get longer leads, and then taps that drift over the gather, only where
that clearly lowers the held-out residual.
"""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from obnshear.obn import policy
from obnshear.obn.geometry import Indices
from obnshear.obn.noise.leakage.filters import LeakFilter, Structure
from obnshear.obn.noise.leakage.regression import Fit, Regression
from obnshear.traces import Array
from obnshear.transforms.resample import decimate, decimation
from obnshear.transforms.smooth import smooth

_NEGLECTED_ENERGY = 1e-4
_MAX_DELAY_TAPS = 64
_COARSEST_TAP_SECONDS = 0.0125  # narrow-band data leave taps to spare, and finer ones follow a delay better
_FIT_SAMPLES, _MIN_FIT_TRACES = 40_000, 24
_MAX_STEADY_STEPS = 8
_CONVERGED_DB = 0.05

_LEAD_TAPS = 4  # a sensor's response is causal but for a few taps. More would write energy before the first arrival.

_DRIFT_MARGIN = 0.1  # the share of held-out misfit that a freer drift must remove
# (varying taps, smoothness), from few unknowns to many
_DRIFT_PROBE = (5, 0.3)
_DRIFT_CHOICES = ((1, 0.6), (1, 0.3), (5, 0.6), (1, 0.15), (5, 0.3), (9, 0.3), (5, 0.18))


def tap_step(horizontals: Tensor, dt: float) -> int:
    """Samples from one tap to the next: as many as the horizontals' bandwidth allows."""
    return min(decimation(horizontals, _NEGLECTED_ENERGY), max(1, int(_COARSEST_TAP_SECONDS / dt)))


def leakage_angle(leak: float, horizontals: list[float]) -> float:
    """In degrees: the tilt that would leak as much, atan(leak / horizontal). All are RMS, in the same units."""
    return math.degrees(math.atan2(leak, math.sqrt(np.mean(np.square(horizontals)))))


def _lags(longest: int) -> list[int]:
    """In the order in which a filter grows: evenly at first, then by delays, as a resonance needs, then by leads."""
    return sorted(range(-(longest // 2), longest + 1), key=lambda lag: (lag < -_LEAD_TAPS, abs(lag), lag < 0))


def fitted_traces(usable: Indices, samples: int) -> Indices:
    """Neighbouring traces repeat one another, so a subset fixes a smooth filter as well as all of them."""
    wanted = min(len(usable), max(_MIN_FIT_TRACES, _FIT_SAMPLES // samples))
    return usable[np.linspace(0, len(usable) - 1, wanted).round().astype(int)]


@dataclass(frozen=True)
class LineLeak:
    """A filter whose taps are `step` samples apart, for records of that many `samples`, and how far to `trust` it."""

    filter: LeakFilter
    step: int
    samples: int
    trust: float
    report: str
    curve: Array

    def predict(self, geophones: Tensor, places: Tensor) -> Tensor:
        """From Z and the horizontals as (components, traces, time), at `places` from 0 to 1 along the line."""
        z, horizontals, last = geophones[0], geophones[1:], self.step * max((self.samples - 1) // self.step, 1)
        if not self.trust:
            return torch.zeros_like(z)
        where = horizontals, places, torch.arange(z.shape[1], device=z.device) / last, self.step
        leak = self.trust * self.filter.apply(*where)
        return leak + _unrecorded_share(z - leak, self.trust * self.filter.from_outside(*where))


def adaptive_leak(
    geophones: Tensor,
    shear: Tensor | None,
    live: Tensor,
    places: Tensor,
    apex: float,
    dt: float,
    step: int,
    length: float,
) -> LineLeak:
    """Fitted at every `step`-th sample, where few taps make a long filter. `apex` is the place of the loudest trace.

    `shear` is the `geophones` without their P waves, where a hydrophone has shown those.
    """
    coarse, shear = decimate(geophones, step), None if shear is None else decimate(shear, step)
    lags = _lags(min(round(length / (dt * step)), _MAX_DELAY_TAPS, coarse.shape[2] // 4))
    regression = Regression(coarse[0], coarse[1:], live[:, ::step], lags, places, shear)
    fits = _grow(regression, sum(lag >= -_LEAD_TAPS for lag in lags), len(lags))
    trust = policy.leak_trust(-fits[-1].held_out_loss, apex)
    curve = np.array([(0.0, 0.0)] + [(each.training_loss, each.held_out_loss) for each in fits]).T
    return LineLeak(fits[-1].filter, step, geophones.shape[2], trust, _describe(fits[-1], trust, dt * step), curve)


def _unrecorded_share(residual: Tensor, likely: Tensor) -> Tensor:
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


def _grow(regression: Regression, most_taps: int, with_leads: int) -> list[Fit]:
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
    steady = fits[-1]
    probe = regression.refit([drifting(*_DRIFT_PROBE)])
    if steady.held_out_loss - probe.held_out_loss < policy.DRIFT_PROVEN_DB:
        return fits
    fits += [probe, regression.refit([probe.filter.structure])]
    chosen = regression.refit([drifting(*choice) for choice in _DRIFT_CHOICES], _DRIFT_MARGIN)
    structure = chosen.filter.structure
    # The steady fit may have grown long only to make up for the drift.
    fits += [chosen, regression.refit([replace(structure, taps=structure.varying), structure], _DRIFT_MARGIN)]
    return [*fits, regression.refit([fits[-1].filter.structure])]


def _describe(fit: Fit, trust: float, tap_interval: float) -> str:
    gain = f"held-out improvement {-fit.held_out_loss:.2f} dB"
    if not trust:
        return f"no filter, since its {gain} is too small to be leakage"
    structure = fit.filter.structure
    drift = (
        f"{structure.varying} varying over {structure.smoothness:.0%} of the gather" if structure.varying else "steady"
    )
    faded = f", applied at {trust:.0%}" if trust < 1 else ""
    return f"{structure.taps} taps at {1e3 * tap_interval:g} ms, {drift}, {gain}{faded}"
