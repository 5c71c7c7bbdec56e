"""Linear and parabolic Radon transforms, a block of frequencies at a time."""

import torch
from torch import Tensor


class Radon:
    """d(f, x) = Σ_p m(f, p) exp(-2πi f p g(x)), where g is the offset for a linear transform and its square otherwise.

    Frequencies are in Hz, and slopes p times `moveouts` g are in seconds. Data are (frequencies, traces) and models
    are (frequencies, slopes).
    """

    def __init__(self, frequencies: Tensor, moveouts: Tensor, slopes: Tensor) -> None:
        phase = (-2 * torch.pi * frequencies.float())[:, None, None] * (moveouts[:, None] * slopes).float()
        self._matrix = torch.complex(phase.cos(), phase.sin_())

    def forward(self, model: Tensor, mute: Tensor | None = None) -> Tensor:
        """`mute` (traces, slopes) weights what each slope adds to each trace."""
        return (model[:, None] @ (self._matrix if mute is None else self._matrix * mute).mT)[:, 0]

    def parts(self, model: Tensor, shares: Tensor) -> Tensor:
        """The forward transform as (frequencies, traces, parts), for `shares` as (frequencies, slopes, parts)."""
        return self._matrix @ (model[..., None] * shares)

    def adjoint(self, data: Tensor) -> Tensor:
        return (data.conj()[:, None] @ self._matrix)[:, 0].conj()

    def dual(self, data: Tensor, prior: Tensor, eps: float) -> Tensor:
        """The w for which m = prior × adjoint(w) minimises |forward(m) - data|² + eps Σ |m|² / prior.

        There are fewer traces than slopes, so the system is solved on the side of the data. `prior` sums to 1.
        """
        weighted = self._matrix * prior.sqrt()
        normal = weighted @ weighted.mH
        normal.diagonal(dim1=1, dim2=2).add_(eps)
        return torch.cholesky_solve(data[..., None], torch.linalg.cholesky_ex(normal)[0])[..., 0]
