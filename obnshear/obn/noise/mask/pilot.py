"""The neighbours' evidence. Vz noise is born within metres of a sensor, so they share its signal and not its noise.

The hydrophones show how the signal differs among them, by dips, statics and distance. So around each coefficient, P is
kriged from the neighbours' P, and the same factors make a pilot of their cleaned Z:

    minimise ⟨|P − Σ aⱼ Pⱼ|²⟩ + ⟨|P|²⟩ Σ |aⱼ|² eⱼ,    pilot = Σ aⱼ Zⱼ,    eⱼ ∝ 1 / ρⱼ² − 1.

ρⱼ is the local correlation of Zⱼ with this receiver's own cleaned Z. That minimum gives the pilot's relative variance
V. It is large for whatever only this receiver records, which is therefore not smeared. The pilot then narrows the
signal's variance in the mask, by what it adds to knowing only the signal's power S:

    1 / σ²(signal) → 1 / σ²(signal) + (1 / V − 1) / S.
"""

import torch
from torch import Tensor

from obnshear.obn.noise.mask.prediction import local_factors
from obnshear.obn.tiles import Spectra
from obnshear.transforms.smooth import smooth
from obnshear.transforms.tilefk import NEAR, average, coarse_average, planar, power, product, refined

_RADII, _RESPONSE_RADIUS = (3, 3, 2), 4
_LEAST_CORRELATION, _LEAST_ERROR = 0.05, 0.03
_THEIR_SHARE = 0.15  # of a loss of correlation; the rest is this receiver's own error, or dips that the kriging follows
_OVERFIT = 1.5  # factors that were fitted to P fit Z less well


def _by_frequency(data: Tensor) -> Tensor:
    return smooth(data.sum((-4, -3, -2), keepdim=True), (_RESPONSE_RADIUS,))


def _phase(values: Tensor) -> Tensor:
    return values * power(values).add_(1e-30).rsqrt_()


def _as_loud(data: Tensor, like: Tensor) -> Tensor:
    return data * (_by_frequency(power(like)) / (_by_frequency(power(data)) + 1e-30)).sqrt()


def aligned(tile: Spectra, own: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The neighbours' P at this one's gain; their Z with the gain, polarity and coupling of its `own`; and that Z once
    more with the local delays that P shows. The neighbours are on the second axis."""
    p, own = tile["p"][:, None], own[:, None]
    ps, zs = _as_loud(tile["p beside"], p), _as_loud(tile["z beside"], own)
    delayed = product(refined(_phase(coarse_average(product(ps, p, conjugate=True), _RADII)), p), zs)
    coupling = _phase(_by_frequency(product(delayed, own, conjugate=True)))
    return ps, product(coupling, zs), product(coupling, delayed)


def _pilot(tile: Spectra, own: Tensor) -> tuple[Tensor, Tensor]:
    """And V."""
    (ps, zs, in_step), p, own = aligned(tile, own), tile["p"][:, None], own[:, None]

    # How far each neighbour can be trusted.
    of_zs, of_own, of_p = (coarse_average(power(each), _RADII) + 1e-15 for each in (zs, own, p))
    correlation = coarse_average((in_step * own).sum(0), _RADII) * (of_zs * of_own).rsqrt()
    errors = correlation.clamp_(_LEAST_CORRELATION, 1).pow_(-2).sub_(1).mul_(_THEIR_SHARE)

    # Krige.
    priors = of_p * (errors + _LEAST_ERROR)
    factors = planar(torch.cat(local_factors([p[:, 0]], [*ps.unbind(1)], None, _RADII, [*priors])))
    fine = refined(factors, p)
    missed = average(power(p[:, 0] - product(fine, ps).sum(1)), NEAR) / refined(of_p[0], p)
    return product(fine, zs).sum(1), _OVERFIT * missed + refined((power(factors) * errors).sum(0), p)


def with_neighbours(
    tile: Spectra, own: Tensor, residual: Tensor, signal: Tensor, noise: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The `residual` and the variances of its `signal` and `noise`, anew. `own` is Z as it is cleaned without them."""
    pilot, variance = _pilot(tile, own)
    added = signal * (1 - variance).clamp_(min=0) / (variance * average(power(own), _RADII) + 1e-20)
    share = added / (1 + added)
    residual, signal = residual.lerp(tile["z"] - pilot, share), signal * (1 - share)
    # As far as the signal is now predicted, what is left shows the noise itself.
    left = average(power(residual), NEAR)
    seen = torch.maximum(left - signal, 0.05 * left)
    noise = noise * ((seen + 1e-20) / (noise + 1e-20)) ** (share / 2)
    # The neighbours' masks have lost that signal too. Scaling both variances restores more, and takes the same.
    return residual, signal * (1 + share), noise * (1 + share)
