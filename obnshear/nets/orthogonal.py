"""Orthogonalised momentum (Muon, Jordan et al. 2024) for convolution kernels.

torch's own Muon takes only 2-D weights, and is newer than the oldest torch that we support.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.9
_QUINTIC = 3.4445, -4.7750, 2.0315
_ITERATIONS = 5


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Newton-Schulz steps that bring all singular values near 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    linear, cubic, quintic = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-20)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear)
    return matrix


class OrthogonalMomentum(torch.optim.Optimizer):
    """Every direction of a layer learns at one rate, which in a short training is worth several times the steps."""

    def __init__(self, kernels: Iterable[Tensor], lr: float) -> None:
        super().__init__(kernels, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for kernel in self.param_groups[0]["params"]:
            gradient = kernel.grad.flatten(1)
            momentum = (
                self.state[kernel].setdefault("momentum", torch.zeros_like(gradient)).lerp_(gradient, 1 - _MOMENTUM)
            )
            update = _orthogonalised(gradient.lerp(momentum, _MOMENTUM))
            kernel.sub_(update.reshape(kernel.shape), alpha=self.param_groups[0]["lr"])
