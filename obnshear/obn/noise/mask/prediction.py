"""The part of a geophone that the hydrophone predicts, by least squares around each local f-k coefficient.

    signal ≈ a P + b W P + c W⁻¹ P

An upgoing wave is in Z with one sign and its ghost with the other, so Z is a filter of P. W need only be near the
true trip to the sea surface: a, b and c are complex and change with time, frequency, dip and place, which takes up
the sensors' responses, the obliquity and the error that dips make in W. Noise that P predicts is kept as signal.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from obnshear.transforms.resample import power_of
from obnshear.transforms.tilefk import Radii, coarse_average, planar, product, refined


def local_factors(
    targets: list[Tensor], columns: list[Tensor], weights: Tensor | None, radii: Radii, priors: Sequence[Tensor | float]
) -> list[Tensor]:
    """For each column, complex (targets, coarse grid), that minimise ⟨weight |misfit|²⟩ + Σ prior |factor|²."""
    weighted, count = [each if weights is None else weights * each for each in columns], range(len(columns))

    def mean_product(first: Tensor, second: Tensor) -> Tensor:
        return torch.complex(*coarse_average(product(first, second, conjugate=True), radii))

    # The normal equations around each coefficient.
    diagonal = [
        coarse_average((a[0] * b[0]).addcmul_(a[1], b[1]), radii) + prior
        for a, b, prior in zip(weighted, columns, priors, strict=True)
    ]
    upper = {(i, j): mean_product(weighted[i], columns[j]) for i in count for j in count[i + 1 :]}
    factors = [torch.stack([mean_product(each, target) for target in targets]) for each in weighted]

    # Gaussian elimination on all of them at once. A batched solver is ten times slower on such small systems.
    for i, j in upper:
        lower = upper[i, j].conj() * diagonal[i].reciprocal()
        diagonal[j] -= power_of(upper[i, j]) / diagonal[i]
        factors[j] -= lower * factors[i]
        for k in count[j + 1 :]:
            upper[j, k] -= lower * upper[i, k]
    for i in reversed(count):
        for j in count[i + 1 :]:
            factors[i] -= upper[i, j] * factors[j]
        factors[i] *= diagonal[i].reciprocal()
    return factors


def unpredicted(
    targets: list[Tensor], columns: list[Tensor], weights: Tensor | None, radii: Radii, prior: float
) -> list[Tensor]:
    """Each target less Σ factor × column."""
    factors = local_factors(targets, columns, weights, radii, [prior] * len(columns))
    left = [each.clone() for each in targets]
    for column, of_targets in zip(columns, factors, strict=True):
        for each, factor in zip(left, of_targets, strict=True):
            each -= product(refined(planar(factor), column), column)
    return left
