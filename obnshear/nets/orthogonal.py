"""Orthogonalised momentum (Muon, Jordan et al. 2024) for convolution kernels.

torch's own Muon takes only 2-D weights, and is newer than the oldest torch that we support.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.9
_QUINTIC = 3.4445, -4.7750, 2.0315
_ITERATIONS = 5
_FLOOR = 1e-6  # rounding could make an eigenvalue negative, and that would grow without bound


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Newton-Schulz steps that bring all singular values near 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    linear, cubic, quintic = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-20)
    # Each step multiplies from the left by a polynomial of the small Gram matrix, so the wide one is needed only twice.
    gram, total = matrix @ matrix.T, torch.eye(len(matrix), device=matrix.device)
    gram.diagonal().add_(_FLOOR)
    for _ in range(_ITERATIONS):
        factor = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
        factor.diagonal().add_(linear)
        gram, total = factor @ gram @ factor, factor @ total
    return total @ matrix


class OrthogonalMomentum(torch.optim.Optimizer):
    """Every direction of a layer learns at one rate, which in a short training is worth several times the steps."""

    # GradScaler then leaves its verdict in `found_inf`, and does not wait for the GPU to learn it.
    _step_supports_amp_scaling = True

    def __init__(self, kernels: Iterable[Tensor], lr: float) -> None:
        super().__init__(kernels, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        overflowed = getattr(self, "found_inf", None)
        for kernel in self.param_groups[0]["params"]:
            gradient = kernel.grad.flatten(1)
            if overflowed is not None:
                gradient = torch.where(overflowed > 0, 0, gradient)
            if "momentum" not in (state := self.state[kernel]):
                state["momentum"] = torch.zeros_like(gradient)
            update = _orthogonalised(gradient.lerp(state["momentum"].lerp_(gradient, 1 - _MOMENTUM), _MOMENTUM))
            kernel.sub_(update.reshape(kernel.shape), alpha=self.param_groups[0]["lr"])
