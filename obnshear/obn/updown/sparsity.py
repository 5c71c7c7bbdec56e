"""Equation 7 of Kumar et al.: up- and downgoing waves and Vz noise by joint sparsity. Only sfjsr uses it."""

import torch
from torch import Tensor

from obnshear.obn.settings import UpDownSettings

WINDOW = 64, 0.5
"""Of the local f-k frame, in traces and seconds."""
_CHUNK = 2**16
_TINY = 1e-12


def sparse_noise(p: Tensor, z: Tensor, settings: UpDownSettings) -> Tensor:
    """λ n of equation 4."""
    assert settings.lam
    lam, peak = settings.lam, float(p.abs().max()) or 1.0
    return lam * peak * solve(p / peak, z / peak, lam, settings.mu, settings.niter)[2]


def solve(p: Tensor, z: Tensor, lam: float, mu: float, niter: int) -> tuple[Tensor, Tensor, Tensor]:
    """Minimise mu |x|₁ + |x|²/2 over x = (d, u, n), with d + u = p and d - u + lam n = z, for complex coefficients."""
    pairs = zip(p.flatten().split(_CHUNK), z.flatten().split(_CHUNK), strict=True)
    u = torch.cat([_upgoing(*pair, lam, mu, niter) for pair in pairs]).reshape(p.shape)
    return p - u, u, (z - p + 2 * u) / lam


def _length(points: Tensor) -> Tensor:
    return (points[..., 0, :].square() + points[..., 1, :].square()).sqrt_().clamp_(min=_TINY)[..., None, :]


def _upgoing(p: Tensor, z: Tensor, lam: float, mu: float, niter: int) -> Tensor:
    """The constraints leave only u free, so they hold exactly.

    |u|, |d| and λ |n| / 2 are then its distances in the complex plane from the anchors 0, p and (p − z) / 2: a
    Fermat-Weber problem. Either an anchor is the answer, which a subgradient test shows, or Weiszfeld's iteration
    converges to a point between them.
    """
    # (anchors, real and imaginary, coefficients)
    anchors = torch.view_as_real(torch.stack([torch.zeros_like(p), p, (p - z) / 2])).mT.contiguous()
    scale = torch.tensor([1, 1, 2 / lam], device=p.device)[:, None, None]
    linear, quadratic = mu * scale, scale**2
    u = (quadratic * anchors).sum(0) / quadratic.sum()  # the answer without the L1 norm, as a start

    # An anchor is the answer if the pull of the others there is within the weight of its own L1 term.
    unsettled = torch.ones(len(p), dtype=torch.bool, device=p.device)
    for anchor, weight in zip(anchors, linear, strict=True):
        away = anchor - anchors
        optimal = (_length((away * (linear / _length(away) + quadratic)).sum(0)) <= weight)[0]
        u, unsettled = torch.where(optimal, anchor, u), unsettled & ~optimal

    # Weiszfeld's iteration for the rest.
    anchors, point = anchors[..., unsettled], u[:, unsettled]
    for _ in range(niter):
        weights = linear / _length(point - anchors) + quadratic
        point = (weights * anchors).sum(0) / weights.sum(0)
    u[:, unsettled] = point
    return torch.complex(u[0], u[1])
