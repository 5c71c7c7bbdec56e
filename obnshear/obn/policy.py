"""How much of each stage to apply: the scattering filter, and then the mask for what it leaves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.errors import warn
from obnshear.obn.noise.excess import excess_trust
from obnshear.obn.noise.mask.gain import MaskedGather
from obnshear.obn.noise.mask.variances import fit_weights
from obnshear.obn.noise.scattering.response import Response
from obnshear.obn.operators.crossghosting import Relation
from obnshear.transforms.wiener import convolve

# The ranges over which the filter is faded in. All but `_FOUND` are in dB of the held-out sea-surface residual.
_GAIN = 3.0, 4.5  # no relation is exact, and a filter predicts some of what it leaves of clean data
_FOUND = 0.45, 0.75  # but what it predicts there is not to be found in Z
_FIT = 1.5, 4.0  # where the relation fails, the fit takes signal to make up for it
_GAIN_WHERE_FIT = 0.7  # the better the data obey it from the start, the more of the rest is its own error
# Where much noise stands plainly above P, most of the residual is that noise, and half of the filter is a fair bet.
_PLAIN_GAIN, _PLAIN_FIT, _PLAIN_SHARE = (2.0, 2.8), (0.0, 1.5), 0.5
_LEAST_TRUST = 0.1

_HELPS_DB = 0.5
_MOST_LOSS = 0.08  # of the signal's amplitude, at strength 1
_GATES, _TELLING = 4, 0.1  # time gates, and the share of the signal's energy that one must hold to count

Judge = Callable[[Tensor, float], tuple[Relation, Tensor, Tensor]]
"""From the mask's weights and a strength to a relation, and Z on its traces before and after the mask."""


@dataclass(frozen=True)
class MaskChoice:
    weights: Tensor
    strength: float
    share: float


def _fade(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, (0, 1)))


def _excess(gathers: Sequence[MaskedGather]) -> float:
    return sum(each.excess for each in gathers) / len(gathers)


def filter_share(
    response: Response, before: Sequence[MaskedGather], strength: float, account: Account, on_line: bool = False
) -> float:
    """How much of the filter's prediction to subtract. `before` is some of Z as it was given to the filter.

    The relation may prove it, or noise that stands above P make it likely. Either way it must be found in Z.
    """
    gain, fit = response.fit_after - response.fit_before, response.best_fit
    proven = _fade(gain - _GAIN_WHERE_FIT * max(response.fit_before, 0), _GAIN) * _fade(fit, _FIT)
    likely = _PLAIN_SHARE * excess_trust(_excess(before)) * _fade(gain, _PLAIN_GAIN) * _fade(fit, _PLAIN_FIT)
    trust = max(proven, likely) * _fade(response.found, _FOUND)
    share = trust * (trust > _LEAST_TRUST) * min(strength, 1.0)
    effect = f"lowers the held-out sea-surface residual by {gain:.1f} dB, to {fit:.1f} dB below Z"
    account.add(
        f"the scattering filter, which {effect}, is applied at {share:.0%}", response.curve, scattering_filter=share
    )
    # One line seldom obeys the relation closely, which is worth a warning only if the filter found something.
    if fit < _FIT[1] and (gain > _GAIN[0] or not on_line):
        warn(
            f"the sea-surface relation holds to only {fit:.1f} dB, as with a slope, a tide, a rough sea or much "
            f"noise that no filter predicts; the scattering filter is applied at {share:.0%}"
        )
    return share


def choose_mask(
    gathers: Sequence[MaskedGather], strength: float, judge: Judge | None, account: Account, caution: float = 1.0
) -> MaskChoice | None:
    """The mask that `gathers` teach, if it helps. It knows nothing of the sea surface, which can therefore judge it.

    `caution` multiplies the excess over P that it takes to try one.
    """
    excess = _excess(gathers)
    share, report = excess_trust(excess * strength / caution), f"{excess:.1%} of Z stands above P"
    if not share:
        account.add(f"no mask, since only {report}", mask=0.0)
        return None
    weights, curve = fit_weights([each.clues for each in gathers])
    effect, limit = "", _MOST_LOSS * strength
    if judge:
        change, loss = _effect(*judge(weights, strength))
        if loss > limit and change < -_HELPS_DB:  # a weaker mask still empties the places that hold only noise
            strength *= limit / loss
            change, loss = _effect(*judge(weights, strength))
        share *= (change < -_HELPS_DB) * limit / max(loss, limit)
        effect = f", which changes the sea-surface residual by {change:+.1f} dB and takes {loss:.0%} of the signal,"
    account.add(f"{report}, and the mask{effect} is applied at {share:.0%}", curve, mask=float(share))
    return MaskChoice(weights, strength, share) if share else None


def _effect(relation: Relation, z: Tensor, masked: Tensor) -> tuple[float, float]:
    """The change of the residual in dB, and the share of the signal's amplitude lost in the worst time gate.

    For the second, P's side of the relation is a witness w that holds no noise.
    The loss is 1 − ⟨after, w⟩ / ⟨before, w⟩.
    """
    before, after = relation.z_side(z), relation.z_side(masked)
    change = 10 * math.log10((relation.misfit(after) + 1e-30) / (relation.misfit(before) + 1e-30))
    witness = -convolve(relation.p_side, relation.calibration(before))
    products = torch.stack([witness, before, after]) * witness * relation.weights**2
    # For each gate: ⟨w, w⟩, ⟨before, w⟩ and ⟨after, w⟩.
    own, found, kept = torch.stack([gate.sum((1, 2)) for gate in products.tensor_split(_GATES, 2)], 1)
    # A gate that holds next to no signal, or little that obeys the relation, cannot tell.
    telling = (own > _TELLING * own.sum()) & (found > own / 3)
    return change, float(torch.where(telling, 1 - kept / found, 0).max().clamp(min=0))
