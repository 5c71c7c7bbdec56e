"""The one calibration of a node's hydrophone to its geophone, from the sea-surface relation.

A slope, a tide or a swell moves each multiple by a few milliseconds from where W puts it. The relation then seems to
need less of P than it does: half a degree of slope puts the gain out by a third. So where P's own echo shows such
delays, each steep trace's W is shifted to meet it.
"""

from dataclasses import dataclass, replace

import torch.nn.functional as F
from torch import Tensor

from obnshear.account import Account
from obnshear.obn.operators.crossghosting import Relation
from obnshear.obn.patch import Patch
from obnshear.transforms.delays import best_delays, delayed
from obnshear.transforms.wiener import convolve, refinement

ECHO = "the sea-surface echo"
_LONGEST_SHIFT = 0.8  # periods of the highest frequency
_STEEP_DEPTHS, _JUDGED_DEPTHS, _FEWEST_TRACES = 1.0, 2.0, 32
_UNEVEN_GAIN = 1.03  # of the echo, by the shifts
_ROUNDS = 3
_LEAST_EXPLAINED = 0.15


@dataclass(frozen=True)
class SensorMatch:
    """`taps` turn cos θ P into Z, in the patch's band, once each is divided by its entry in the patch's `scales`."""

    taps: Tensor
    gain: float
    """P over Z, negative if Z is positive up."""


def describe_gain(gain: float, basis: str, account: Account) -> None:
    report = f"calibrated on {basis}: P is {abs(gain):.4g} times Z, which is positive {'down' if gain > 0 else 'up'}"
    account.add(report, calibration=gain, calibrated_on=basis)


def signed_gain(p: Tensor, as_z: Tensor) -> float:
    """|P| / |c * P|, negative if the filter c reverses the polarity."""
    return float(p.norm() / as_z.norm().clamp(min=1e-30)) * (1 if (p * as_z).sum() > 0 else -1)


def _aligned(patch: Patch, z_side: Tensor) -> tuple[Relation, Tensor]:
    """The relation and Z's side of it: on steep traces with W shifted, or else as they are."""
    relation, p, z = patch.relation, patch.data["p"], patch.data["z"]
    longest = _LONGEST_SHIFT / (patch.band.top * patch.band.dt)
    shifts, echo = best_delays(-relation.mirrored_p, p * relation.weights**2, longest)

    def within(depths: float) -> Tensor:
        return patch.offsets <= patch.offsets.sort().values[:_FEWEST_TRACES][-1].clamp(
            min=depths * patch.arrivals.depth
        )

    # The shifts are used only if they make P's echo clearly stronger.
    unshifted = -(relation.mirrored_p * p * relation.weights**2).sum(1)
    if echo[within(_JUDGED_DEPTHS)].sum() < _UNEVEN_GAIN * unshifted[within(_JUDGED_DEPTHS)].sum():
        return relation, z_side
    cosine, mirrored_z = (1 - patch.sine**2).sqrt(), z - z_side
    weights = relation.weights * within(_STEEP_DEPTHS)[:, None]
    for _ in range(_ROUNDS):
        steep = replace(relation, p_side=cosine * (p + delayed(relation.mirrored_p, shifts)), weights=weights)
        z_side = z - delayed(mirrored_z, shifts)
        # Reflections pull P's echo aside. With a calibration, D itself can be matched to −W U.
        taps = steep.calibration(z_side)
        down, mirrored_up = convolve(cosine * p, taps) + z, convolve(cosine * relation.mirrored_p, taps) - mirrored_z
        shifts = best_delays(-mirrored_up, down * weights**2, longest)[0]
    return steep, z_side


def match_sensors(patch: Patch) -> SensorMatch | None:
    """The c that minimises |(1 − W) Z + c * cos θ (1 + W) P|². None if that explains too little of Z."""
    relation, z_side = _aligned(patch, patch.z_side)
    taps = relation.calibration(z_side)
    if not relation.weights.any() or relation.explained(z_side, taps) < _LEAST_EXPLAINED:
        return None
    finer = refinement(relation.p_side, relation.residual(z_side, taps), relation.weights, patch.band.dt)
    if finer is not None:
        taps = F.pad(taps, [(len(finer) - len(taps)) // 2] * 2) - finer
    p = patch.data["p"] * patch.since_shot
    return SensorMatch(taps, signed_gain(p, convolve(p, taps)) * patch.scales["p"] / patch.scales["z"])
