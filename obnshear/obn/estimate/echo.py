"""The sea-surface relation along a single line of evenly spaced shots."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from obnshear.obn.operators.crossghosting import Relation
from obnshear.obn.operators.ghost import WATER_SPEED, Water
from obnshear.transforms.resample import Band, find_band

_HIGHEST_HZ = 110.0
_OVERSAMPLING = 8
_CANDIDATES = 4
_NO_ECHO_LEAVES = 0.8  # an echo is false if a model without one leaves under this share of its misfit
_LEAST_EXPLAINED = 0.15
_FEWEST_SAMPLES, _FEWEST_TRACES = 64, 8
_END = 0.98  # a filter that leads reaches past the last samples
_WEAKEST_ECHO = 0.025  # of the autocorrelation at lag zero


@dataclass(frozen=True)
class LineSea:
    """The relation that fits a gather best, with Z's side of it and the share of that which P's explains."""

    water: Water
    relation: Relation
    z_side: Tensor
    explained: float


def line_band(z: Tensor, p: Tensor, dt: float) -> Band:
    """The band that Z and P share."""
    return min((find_band(each, dt, _HIGHEST_HZ) for each in (z, p)), key=lambda band: band.top)


def _delays(echoes: Tensor, reach: int) -> list[int]:
    """The strongest troughs of the autocorrelation. The surface reverses a wave, so the water's echo is one."""
    if not len(echoes):
        return []
    nearby = F.max_pool1d(echoes.abs()[None], 2 * reach + 1, 1, reach)[0]  # the side lobe of a peak is no echo
    troughs = torch.nonzero((-echoes == nearby) & (echoes < -_WEAKEST_ECHO * echoes[0]))[:, 0]
    return troughs[echoes[troughs].argsort()[:_CANDIDATES]].tolist()


def _period(echoes: Tensor) -> int:
    """The dominant one, in oversampled lags. The autocorrelation's first zero is at a quarter of it."""
    return 4 * int((echoes <= 0).int().argmax()) if len(echoes) else 0


def after_first_arrival(p: Tensor, water: Water) -> Tensor:
    """(traces, time) in periods: negative before the first arrival, and past 1.25 once it is over."""
    size, period = p.abs(), max(_period(water.echoes(p, _OVERSAMPLING)), 1) / _OVERSAMPLING
    onset = (size >= 0.5 * size.amax(1, keepdim=True)).int().argmax(1, keepdim=True)
    return (torch.arange(p.shape[1], device=p.device) - onset) / period


def find_line_sea(
    z: Tensor, p: Tensor, good: Tensor, waters: Sequence[Water], delay: float | None = None
) -> LineSea | None:
    """The relation (1 − W) Z + c * cos θ (1 + W) P = 0 that fits best after the first arrival. None if P has no echo.

    It is tried in each of the `waters`, and at each of P's echoes unless `delay` is known.
    """

    def sea(water: Water, late: Tensor, delay: float) -> LineSea:
        mirror = functools.partial(water.round_trip, delay=delay)
        mirrored = mirror(p)
        relation = Relation(delay, mirror, mirror, mirrored, water.filtered(p + mirrored, water.cosine), late)
        z_side = relation.z_side(z)
        return LineSea(water, relation, z_side, relation.explained(z_side, relation.calibration(z_side)))

    found = []
    for water in waters:
        echoes, late = water.echoes(p, _OVERSAMPLING), (good & (after_first_arrival(p, water) > 1.25)).float()
        lags = _delays(echoes, 3 * _period(echoes) // 4)
        found += [
            sea(water, late, each) for each in ([delay] if delay else [lag * water.dt / _OVERSAMPLING for lag in lags])
        ]
    best = max(found, key=lambda each: each.explained, default=None)
    if best is None or delay:
        return best
    # A bubble or a bed can pass for the echo. Where there is none, all later waves go up and Z is plainly like P.
    without = replace(best.relation, p_side=best.water.filtered(p, best.water.cosine))
    if 1 - without.explained(z, without.calibration(z)) < _NO_ECHO_LEAVES * (1 - best.explained):
        return None
    # Reflections pull the echo's trough aside, so the delay is refined by a parabola through the relation's fit.
    step = best.water.dt / 4
    trial = functools.partial(sea, best.water, best.relation.weights)
    early, later = (trial(best.relation.delay + each).explained for each in (-step, step))
    shift = (later - early) / max(2 * (2 * best.explained - early - later), 1e-9)
    return max(best, trial(best.relation.delay + step * min(max(shift, -2), 2)), key=lambda each: each.explained)


class LineWaves:
    """One gather's hydrophone in the `band` that it shares with Z. `dx` is None if it is not known."""

    def __init__(self, z: Tensor, p: Tensor, good: Tensor, dt: float, dx: float | None) -> None:
        self.good, self.band = good, line_band(z, p, dt)
        self._p, self._good = self.band.down(p), good[:, :: self.band.step]
        self._waters = [Water(self._p, self.band.dt, each, WATER_SPEED) for each in (dx, math.inf) if each]
        gain = torch.linspace(0, 1, self._p.shape[1], device=p.device)
        self.weights = gain * self._good * (gain < _END)
        """A gain of time, where the samples are sound."""

    def sea(self, z: Tensor) -> LineSea | None:
        """With that gain in its relation. None if the record shows no sea-surface echo."""
        if len(z) < _FEWEST_TRACES or self._p.shape[1] < _FEWEST_SAMPLES:
            return None
        sea = find_line_sea(self.band.down(z), self._p, self._good, self._waters)
        if not sea or sea.explained < _LEAST_EXPLAINED:
            return None
        return replace(sea, relation=replace(sea.relation, weights=sea.relation.weights * self.weights))
