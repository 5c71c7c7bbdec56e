"""Every threshold on which the node programs decide, with its reason. Evidence in; a scale and a reason out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from obnshear.traces import Array


@dataclass(frozen=True)
class Verdict:
    scale: float
    """How much of a stage to apply, from 0 to 1."""
    reason: str


def _ramp(value: float, ends: tuple[float, float]) -> float:
    """A stage is faded in between two figures, so that like gathers get like treatment."""
    return float(np.interp(value, ends, (0, 1)))


# What a gather must have.

LEAST_LIVE_SHARE = 0.25
"""Of Z's traces. A component with fewer would leave the others too few to learn from."""
CARPET_LINES, CARPET_TRACES = 4, 64
"""With fewer, a wave cannot be followed across the lines."""
FEWEST_PICKS, FEWEST_SAMPLES = 8, 32
"""Half of the traces are held out, and the other half must fix a hyperbola. A shorter record holds one pulse."""
SHALLOWEST = 40.0
"""Metres of water, under which the multiples run into the direct wave."""
LEAST_LIKENESS = 0.5
"""The correlation of P's envelope with Z's. Beside a P of noise, all of Z looks like shear."""
GAIN_STEP = 1.7
"""In P over Z, from one shot to the next. The waves make no such step, and past it clean Z would stand above P."""

# Whether the model fits.

_PICK_MISFIT = 0.006
"""Seconds. Navigation and the sea move a pick by a third of this, and chance puts a quarter of all peaks within it."""
_LATEST_CLOCK = 0.25
"""Seconds. A pulse and a recorder's delay are shorter, so a larger time zero may be making up for a wrong unit."""
LEAST_REDUCTION = 1 / 10_500
"""Seconds a metre. No one reduces at a higher speed, and head waves bend the picks by less."""
FARTHEST_DEPTHS = 2.5
"""Further from the node, head waves and multiples run into the direct wave."""
NARROWEST_SPREAD = 10.0
"""Metres RMS. Shots that stray less from a straight line are one line, with its wander."""
RESOLVED = 0.5
"""A value is measured if its error is under this share of what was known without the data."""
WEAKEST_ECHO = 0.025
"""Of the pulse's own correlation. The softest seabed reflects a tenth, and spreading leaves a third of that."""
FREEDOM_LEAVES = 0.5
"""Of the misfit, at most. One more freedom (a reduced time, a t-gain) always fits some of the noise."""
DECISIVE = 3.0
"""In log likelihood: odds of twenty to one."""
VAGUEST_ANGLE = 10.0
"""Degrees of error, past which an angle is of no use."""


@dataclass(frozen=True)
class HeldOut:
    """How `late` the direct wave is on shots that a fit did not use, in seconds. NaN where it was not found."""

    late: Array
    values: Mapping[str, float]

    @property
    def misfit(self) -> float:
        return float(np.median(np.nan_to_num(np.abs(self.late), nan=np.inf))) if len(self.late) else np.inf

    @property
    def passes(self) -> bool:
        return self.misfit < _PICK_MISFIT and self.values["water_depth"] < 12_000

    @property
    def is_on_time(self) -> bool:
        return abs(self.values["time_zero"]) < _LATEST_CLOCK

    def beats(self, other: "HeldOut") -> bool:
        return self.passes and (
            not other.passes or self.misfit < FREEDOM_LEAVES * other.misfit or self.is_on_time > other.is_on_time
        )

    @property
    def what_was_seen(self) -> str:
        if self.misfit < _PICK_MISFIT:
            return f"the first arrivals fit only a water depth of {self.values['water_depth']:.0f} m"
        found = int((np.abs(self.late) < _PICK_MISFIT).sum())
        return (
            f"the best direct wave is within {1e3 * _PICK_MISFIT:g} ms of an arrival on only {found} of "
            f"{len(self.late)} held-out shots"
        )


def is_contradicted(depth: float, error: float, by_echo: float) -> bool:
    """Whether what was picked as the direct wave cannot be one. In shallow water it only gives a poor depth."""
    return abs(depth - by_echo) > max(SHALLOWEST, _SIGNIFICANT * error)


def is_a_multiple(early_echo: float, own_echo: float) -> bool:
    """The next multiple is 3/5 of the seabed's reflectivity, and the fourth a third of its cube."""
    return early_echo > max(own_echo, 2 * WEAKEST_ECHO)


# Whether each shot fits.

DELAY_STEP, TURN_STEP = 0.010, 30.0
"""Seconds and degrees from one shot or line to the next. Navigation, the tide and scatterers give under half."""
CLEAR_CONTRAST, UNCLEAR = 300.0, 0.25
"""A first arrival over the late level of its trace, past which more says nothing; and the share of its peers' contrast
under which it may be lost."""
WEAKEST_ARRIVAL, LOUDEST_LEVEL = 0.12, 8.0
"""Of its peers'. A tilt, a source's directivity and scattered shear change either by less."""
WIDEST_STATICS = 0.015
"""Seconds among the lines. A tide of five metres and the season's change in the water give less."""
HUM_OVER_BESIDE, STEADY_HUM = 100.0, 0.3
"""In power: a tone over the frequencies beside it, and its least in a trace over its usual. The water layer's
resonances reach half of the first. What a shot sets ringing is not there before it, and comes and goes."""
FAINTEST_HUM = 1e-3
"""Of the power at the shots' strongest frequency. Less does no harm."""
EVEN_LEVELS = 0.15
"""Nepers, over most of a node's traces. The guns alone vary about as much."""


def is_at_a_ceiling(near: float, far: float) -> bool:
    """From the powers of distance by which the direct wave's size changes, on the nearest shots and beyond them."""
    return near > -0.4 and far < near - 0.7


# Whether what was given suits the data.

PLAINLY_APART = {
    "water_depth": 10.0,
    "shift_x": 15.0,
    "shift_y": 15.0,
    "time_zero": 0.012,
    "tilt": 8.0,
    "heading": 20.0,
}
"""In each key's unit, beyond its errors. A chart, a survey or an inclinometer is better than this."""
PLAINLY_OTHER_GAIN = 2.5


def is_plainly_apart(difference: float, least: float, error: float) -> bool:
    return difference > least + _SIGNIFICANT * error


# Whether the calibration holds.

LEAST_MIRRORED = 0.3
"""The correlation of the downgoing field with the upgoing a trip before. A bed or a bubble gives less."""
_ROUGH_GAIN = 1 / 3
"""Its error, as a share. Vz noise as strong as the signal leaves half of this."""
TRIM_LEAVES = 0.25
"""Of the misfit, at most. Scattered noise is a filter of the signal, and a free curve fits over half of it."""
SIMPLER_LEAVES = 0.8
"""Of the misfit of cross-ghosting, at most, to prove that a line's angles are false."""
_SEABED_CONTRASTS = 0.1, 1.6
"""(1 − R) / (1 + R), from basalt to gassy mud."""


def calibration_doubt(error: float) -> str:
    """`error` is the gain's, as a share."""
    return f"cross-ghosting gives the gain only to {error:.0%}" * (error > _ROUGH_GAIN)


def seabed_doubt(contrast: float) -> str:
    """`contrast` is Z over c * cos θ P in the direct wave."""
    is_impossible = contrast < _SEABED_CONTRASTS[0] or contrast > _SEABED_CONTRASTS[1]
    doubt = f"cross-ghosting would make Z {contrast:.2g} times P in the direct wave, which no seabed does"
    return doubt * is_impossible


# Whether to move and level the node.

_SIGNIFICANT = 3.0
"""Standard errors. Under that, the headers' position and a level node are the better guess."""
_SURROUNDING, _OVERHEAD = 0.1, 0.5
"""The share of the steep shots that puts some on a side of the node, and the water depths within which a line passes
over it. Seen from one side, a wrong position or a rocking node looks like a tilt."""
_APPARENT_TILT = 2.0
"""Degrees that scatterers can feign. A node that lies on a slope is left on it, as PZ summation wants."""


def surrounds(shots: Array) -> bool:
    """Whether these (traces, 2) positions lie on opposite sides of the node."""
    return bool(abs(np.exp(1j * np.arctan2(*shots.T)).mean()) < 0.5)


def shows_orientation(shots: Array, depth: float, has_hydrophone: bool) -> bool:
    """For (traces, 2) positions from the node. The geophones' picks are rough, and alone need shots on every side."""
    variances, axes = np.linalg.eigh(np.cov(shots.T))
    across, along = np.minimum(*((sign * shots @ axes > NARROWEST_SPREAD).mean(0) for sign in (1, -1))) >= _SURROUNDING
    if not has_hydrophone:
        return bool(across and along)
    return bool(variances[0] > NARROWEST_SPREAD**2 or (along and np.hypot(*shots.T).min() < _OVERHEAD * depth))


def is_drifting(seconds: float, error: float) -> bool:
    """From the first line to the last. Less moves the node by under a few metres."""
    return abs(seconds) > max(_PICK_MISFIT, _SIGNIFICANT * error)


def is_misplaced(shift: float, error: float) -> bool:
    return shift > _SIGNIFICANT * error


def tilt_doubt(sway: float, levelled: float) -> str:
    """From how much Z changes with the ray's direction, as it is and once levelled."""
    doubt = f"the tilt that X and Y show would make Z vary {levelled / (sway + 1e-9):.2g} times as much with azimuth"
    return f"{doubt}; if their gain is not Z's, give gain_x and gain_y in cal=" * (levelled > max(1.3 * sway, 0.03))


def levelling(tilt: float, error: float, slope: float) -> Verdict:
    """A tilt that has no `error` was given, and is obeyed."""
    if tilt > (_APPARENT_TILT + slope + _SIGNIFICANT * error if error else 0):
        share = _shrunk(tilt, error)
        return Verdict(share, f"Z is turned by {share * tilt:.1f}° to the vertical")
    return Verdict(0.0, "")


# Leakage. P waves reach the horizontals too, so held-out Z is a little predictable even without any.

_STEADY_DB, _ONE_SIDED_DB = (0.5, 1.0), (1.4, 2.0)
"""Of held-out improvement. A steady filter finds up to 0.6 dB in clean data, and 1.3 dB on a line whose shots lie on
one side, where the horizontals' P waves never change sign."""
_FLANK = 0.2
"""The share of a line's shots that must lie beyond the loudest, on either side, for it to have two sides."""
LEAK_PROVEN_DB = 2.5
"""More than any filter finds without a leak. One that is free to follow the angle of incidence finds up to 2 dB."""
LEADS_PROVEN_DB = 1.2
"""Scattered shear follows each arrival on the horizontals, so taps that look ahead predict a little of the signal."""
_LOWERS_Z_DB = 0.04
"""A filter that only evens out the azimuths has moved signal about."""
_IN_FIRST_ARRIVALS = 0.55, 0.85
"""A rocking node leaks its P waves in full. A filter that scattered shear has made fits half of them by chance."""
MOST_LEAK = 1.25
"""Of Z's energy. A leak and a signal that are unrelated add their energies."""


def leak_trust(held_out_gain: float, apex: float) -> float:
    """`apex` is the place of the loudest trace among the live ones, from 0 to 1."""
    return _ramp(held_out_gain, _STEADY_DB if _FLANK < apex < 1 - _FLANK else _ONE_SIDED_DB)


def paired_leak_trust(in_pairs: float, in_z: float) -> float:
    """From the held-out improvements in the differences of opposite shots, and in Z itself."""
    return _ramp(max(in_pairs, in_z), _STEADY_DB) * _ramp(in_z, (0, _LOWERS_Z_DB))


def leak_in_first_arrivals(found: float, predicted: float, shared: float, held_out_gain: float) -> float:
    """The share to apply there. Of the energy `predicted` in their differences, least squares has `found` some.

    What is `shared` by opposite shots cannot be checked, and may be signal unless the leak is proven.
    """
    return _ramp(found / (predicted + shared * (held_out_gain < LEAK_PROVEN_DB) + 1e-30), _IN_FIRST_ARRIVALS)


# Vz noise.

_STRAYING = 6.0
"""Where cross-ghosting fits badly, single reflections stray this many times as far as the gain's error."""
_FILTER_ERROR = 0.05
"""The share of clean Z that the filter may take to mend a calibration or a ghost that is a little out."""
_HOLDS = 0.9, 0.97
"""The share of held-out Z that cross-ghosting explains. Dips that would mislead the filter leave more than a tenth."""
_AGREEMENT, _AGREEMENT_IF_IT_HOLDS = (0.25, 0.5), (0.2, 0.35)
"""The correlation of the filter's noise with the mask's. Where there is none, they agree up to 0.2 by chance."""


def signal_doubt(error: float, is_flagged: bool) -> float:
    """How many times its modelled power clean Z may have, for a gain with that `error` as a share."""
    return 1 + (_STRAYING * (_ROUGH_GAIN if is_flagged else min(error, _ROUGH_GAIN))) ** 2


def mask(share: float, error: float, strength: float = 1.0) -> Verdict:
    """Of the `share` of Z's energy that the mask finds, as much as its own `error` leaves."""
    return Verdict(_shrunk(strength * share, error), f"{share:.1%} of Z is noise by the mask")


def _shrunk(share: float, error: float) -> float:
    """James and Stein's rule."""
    return max(0.0, 1 - (error / (share + 1e-30)) ** 2)


def scattering(fit: float, agreement: float, share: float, by_mask: float) -> Verdict:
    """As far as cross-ghosting explains Z, whose residual is `fit` dB below it, and the mask finds the same noise.

    Where cross-ghosting fails, as it does on dips, the filter takes signal to make up for it. Where it holds, the
    filter need only agree, or find a fair `share` of Z that P does not predict. Elsewhere the agreement, which ignores
    size, counts only as far as the mask's own noise does, which is `by_mask`.
    """
    explained = max(0.0, 1 - 10 ** (-fit / 10))
    reason = f"cross-ghosting explains {explained:.0%} of held-out Z, and agrees with the mask by {agreement:.2f}"
    alone = max(_shrunk(share, _FILTER_ERROR), _ramp(agreement, _AGREEMENT_IF_IT_HOLDS)) * _ramp(explained, _HOLDS)
    return Verdict(explained * max(alone, by_mask * _ramp(agreement, _AGREEMENT)), reason)
