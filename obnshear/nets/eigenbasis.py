"""Adam in the eigenbasis of each kernel's gradients (SOAP, Vyas et al. 2024).

Neighbouring taps see almost the same samples, and channels resemble one another, so a few directions of a kernel are
steep and the rest flat. With the kernel as (outputs, taps, inputs), and Q the eigenvectors of the gradient G's
covariance along each of those axes, a step is

    Q [mean(Qᵀ G) / rms(Qᵀ G)],

scaled to the norm of an orthogonal matrix. In a short training it is worth several times as many steps of Adam.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _MEMORY, _WEIGHT_DECAY = 0.9, 0.98, 0.08
_COVARIANCE_EVERY, _BASIS_EVERY = 4, 40


def _rotated(tensor: Tensor, bases: Sequence[Tensor]) -> Tensor:
    """Each product takes the first axis and leaves it last, so after all of them the axes are in order again."""
    shape = tensor.shape
    for basis in bases:
        tensor = tensor.reshape(len(basis), -1).T @ basis
    return tensor.view(shape)


def _eigenvectors(covariance: Tensor) -> Tensor:
    """A training that diverges must reach the loop's own check, which says so."""
    return torch.linalg.eigh(covariance.cpu().double().nan_to_num(0, 0, 0))[1].to(covariance)


class EigenbasisAdam(torch.optim.Optimizer):
    """For convolution kernels."""

    # GradScaler then leaves its verdict in `found_inf`, and does not wait for the GPU to learn it.
    _step_supports_amp_scaling = True

    def __init__(self, kernels: Iterable[Tensor], lr: float) -> None:
        super().__init__(kernels, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        overflowed, rate = getattr(self, "found_inf", None), self.param_groups[0]["lr"]
        for kernel in self.param_groups[0]["params"]:
            weights = kernel.movedim(1, -1)
            gradient = kernel.grad.movedim(1, -1).flatten(1, -2).contiguous()
            if overflowed is not None:
                gradient = torch.where(overflowed > 0, 0, gradient)
            state = self.state[kernel]
            _follow_bases(state, gradient)

            # Adam with Nesterov's momentum, in the eigenbasis.
            gradient = _rotated(gradient, state["bases"])
            mean, power = state["mean"].lerp_(gradient, 1 - _MOMENTUM), state["power"]
            power.mul_(_MEMORY).addcmul_(gradient, gradient, value=1 - _MEMORY)
            update = gradient.lerp_(mean, _MOMENTUM).mul_((power + 1e-30).rsqrt_())

            rank = min(len(update), update[0].numel())
            update = _rotated(update, state["back"]).mul_(rate * rank**0.5 / (update.norm() + 1e-20))
            weights.mul_(1 - rate * _WEIGHT_DECAY).sub_(update.view(weights.shape))


def _follow_bases(state: dict[str, Any], gradient: Tensor) -> None:
    """Keep the covariances and their eigenvectors up to date: often at first, and then seldom, since it is slow."""
    if not state:
        eyes = [torch.eye(size, device=gradient.device) for size in gradient.shape]
        state.update(step=0, bases=eyes, back=eyes, covariances=[0 * each for each in eyes])
        state.update(mean=torch.zeros_like(gradient), power=torch.zeros_like(gradient))
    step = state["step"] = state["step"] + 1
    early = step < _BASIS_EVERY
    if early or step % _COVARIANCE_EVERY == 0:
        for axis, covariance in enumerate(state["covariances"]):
            rows = gradient.movedim(axis, 0).flatten(1)
            covariance.addmm_(rows, rows.T, beta=_MEMORY**2)
    if step.bit_count() == 1 if early else step % _BASIS_EVERY == 0:
        # The eigenvectors come in order of steepness, so the power of each stays about right. The mean is turned.
        mean = _rotated(state["mean"], state["back"])
        state["bases"] = [_eigenvectors(each) for each in state["covariances"]]
        state["back"] = [each.T for each in state["bases"]]
        state["mean"] = _rotated(mean, state["bases"])
