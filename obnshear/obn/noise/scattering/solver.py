"""Damped least squares for the taps of a filter bank, by preconditioned conjugate gradients."""

from collections.abc import Callable

import torch
from torch import Tensor

from obnshear.obn.noise.scattering.bank import FilterBank


class Solver:
    """Minimises rᵀ weigh(r) + Σ (taps / prior)², with r = target − bank(taps). It works on taps / prior.

    `products` is the `gram` of the bank's weighted columns. `prior` is like the taps, and zero where there are none.
    """

    def __init__(self, bank: FilterBank, products: Tensor, prior: Tensor) -> None:
        self._bank, self._prior = bank, prior
        # Harmonics are nearly orthogonal, so each is solved as if alone: the first, and the others like a middling one.
        priors = [prior[0], *([prior[1:].mean(0)] if len(prior) > 1 else [])]
        self._blocks = [self._block(products, each.flatten()) for each in priors]

    @staticmethod
    def _block(products: Tensor, prior: Tensor) -> tuple[Tensor, Tensor]:
        """Which taps one harmonic has, and the Cholesky factor of its own normal equations."""
        used = torch.nonzero(prior)[:, 0]
        matrix = products[used][:, used] * prior[used] * prior[used, None]
        matrix.diagonal().mul_(1.001).add_(1)
        return used, torch.linalg.cholesky_ex(matrix)[0]

    def _precondition(self, gradient: Tensor) -> Tensor:
        flat, step = gradient.flatten(1), torch.zeros_like(gradient.flatten(1))
        for rows, (used, factor) in zip((slice(1), slice(1, None)), self._blocks, strict=False):
            half = torch.linalg.solve_triangular(factor, flat[rows, used].T, upper=False)
            step[rows, used] = torch.linalg.solve_triangular(factor.mT, half, upper=True).T
        return step.view_as(gradient)

    def solve(self, target: Tensor, taps: Tensor, weigh: Callable[[Tensor], Tensor], steps: int) -> Tensor:
        """That many `steps` from `taps`, on (Aᵀ weigh A + 1) x = Aᵀ weigh(target), with A x = bank(prior x)."""
        bank, prior = self._bank, self._prior
        x = torch.where(prior > 0, taps / prior, 0)
        residual = prior * bank.adjoint(weigh(target - bank(taps))) - x
        direction = step = self._precondition(residual)
        size = (residual * step).sum()
        for _ in range(steps):
            product = prior * bank.adjoint(weigh(bank(prior * direction))) + direction
            length = size / ((direction * product).sum() + 1e-30)
            x, residual = x + length * direction, residual - length * product
            step = self._precondition(residual)
            size, before = (residual * step).sum(), size
            direction = step + size / (before + 1e-30) * direction
        return prior * x
