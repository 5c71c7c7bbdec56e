"""Robust least squares for a few named unknowns, with their standard errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from obnshear.traces import Array

_REWEIGHTINGS = 3
_INDEPENDENT = 12  # neighbouring shots and frequencies err alike, so a set counts as no more observations than this

Values = dict[str, float]


@dataclass(frozen=True)
class Fit:
    values: Values
    errors: Values
    cost: float
    """The negative logarithm of the likelihood, by which two fits to the same data compare."""


def fit(
    misfits: Callable[[Values], Sequence[Array]],
    start: Mapping[str, float],
    priors: Mapping[str, tuple[float, float]],
    least: float,
) -> Fit:
    """Minimise Σ ρ(misfit / σ) + Σ ((value − usual) / spread)², where ρ is Cauchy's loss.

    Each set of `misfits` has its own σ, which is measured and at least `least`. So a set that no values fit counts for
    little. `priors` holds (usual, spread) for each unknown, and the other values of `start` are fixed.
    """
    usual, spread = np.array(list(priors.values())).reshape(-1, 2).T

    def values(scaled: Array) -> Values:
        return {**start, **dict(zip(priors, (usual + spread * scaled).tolist(), strict=True))}

    def sizes(sets: Sequence[Array]) -> list[float]:
        return [float(np.hypot(1.48 * np.median(np.abs(each)), least)) for each in sets]

    def weighted(scaled: Array, weights: Array) -> Array:
        return np.concatenate([weights * np.concatenate(misfits(values(scaled))), scaled])

    scaled, errors = (np.array([start[key] for key in priors]) - usual) / spread, spread
    for _ in range(_REWEIGHTINGS if priors else 0):
        sets = misfits(values(scaled))
        weights = [
            (min(1, _INDEPENDENT / len(each)) / (size**2 + each**2 / 6)) ** 0.5
            for each, size in zip(sets, sizes(sets), strict=True)
        ]
        # The solver's first step is as long as its start, so the unknowns are kept away from zero.
        solved = optimize.least_squares(
            lambda each, fixed: weighted(each - 1, fixed),
            scaled + 1,
            args=(np.concatenate(weights),),
            method="lm",
            x_scale=1.0,
            ftol=1e-5,
            max_nfev=30 * len(priors),
        )
        scaled, errors = solved.x - 1, spread * np.linalg.norm(np.linalg.pinv(solved.jac), axis=1)
    cost = _INDEPENDENT * np.log(sizes(misfits(values(scaled)))).sum() + scaled @ scaled / 2
    return Fit(values(scaled), dict(zip(priors, errors.tolist(), strict=True)), float(cost))
