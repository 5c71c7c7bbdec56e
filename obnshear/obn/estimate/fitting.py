"""Robust least squares for a few named unknowns, with their standard errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from obnshear.traces import Array

_REWEIGHTINGS, _STEPS_AN_UNKNOWN, _DIFFERENCE = 3, 30, 1.5e-8
_INDEPENDENT = 12  # neighbouring shots and frequencies err alike, so a set counts as no more observations than this

Values = dict[str, float]
Prior = tuple[float, float]
"""The usual value of an unknown, and its spread."""


@dataclass(frozen=True)
class Fit:
    values: Values
    errors: Values
    cost: float
    """The negative logarithm of the likelihood, by which two fits to the same data compare."""


def _weights(misfits: Array, size: float) -> Array:
    """Cauchy's, for a set of that usual `size`."""
    return (min(1, _INDEPENDENT / len(misfits)) / (size**2 + misfits**2 / 6)) ** 0.5


def fit(
    misfits: Callable[[Values], Sequence[Array]],
    start: Mapping[str, float],
    priors: Mapping[str, Prior],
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

    def weighted(shifted: Array, origin: Array, weights: Array) -> Array:
        """The solver's steps are as long as its start, so the unknowns start at 1 from their `origin`."""
        return np.concatenate([weights * np.concatenate(misfits(values(origin + shifted))), origin + shifted])

    scaled, errors, count = (np.array([start[key] for key in priors]) - usual) / spread, spread, len(priors)
    if priors:
        # least_squares runs the same solver, and takes as long again for its differences in Python.
        ends = {"ftol": 1e-5, "gtol": 1e-8, "maxfev": _STEPS_AN_UNKNOWN * count * (count + 1)}
        ones = np.ones(count)
        for _ in range(_REWEIGHTINGS):
            sets = misfits(values(scaled))
            weights = np.concatenate([_weights(each, size) for each, size in zip(sets, sizes(sets), strict=True)])
            solved = optimize.leastsq(weighted, ones, (scaled - 1, weights), full_output=True, diag=ones, **ends)
            scaled = scaled - 1 + solved[0]
        jacobian = optimize.approx_fprime(ones, weighted, _DIFFERENCE, scaled - 1, weights)
        errors = spread * np.linalg.norm(np.linalg.pinv(jacobian), axis=1)
    cost = _INDEPENDENT * np.log(sizes(misfits(values(scaled)))).sum() + scaled @ scaled / 2
    return Fit(values(scaled), dict(zip(priors, errors.tolist(), strict=True)), float(cost))
