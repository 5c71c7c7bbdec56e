"""How much signal a result keeps, and how much noise it has lost, without the truth and over any earth.

A wave in Z is also in P, and in P a trip to the sea surface earlier or later, with the same phase at every frequency.
Scattered noise is a filter of those waves too, but its phase turns with frequency. So with c(·) the zero-lag
correlation with each of the three, around each time and dip of a tile, the signal that P predicts is kept by

    k = Σ c(input) c(output) / c(P)  ÷  Σ c(input)² / c(P).

A share f of the signal is not predicted, and no correlation with P can see it. It is taken to lie around the rest, in
the proportion that is usual where that is strong, and to suffer the RMS gain g of Z's unpredicted part there:

    kept = (1 − f) k + f g,    noise removed = 1 − |output / k|² / |input|².

No stage is fitted to these sums, and they use no model of the ghost or the noise. Noise under strong reflections counts
towards f, so the estimate errs low.

The raw Z of other receivers is a better witness, since it holds all of the signal and none of this one's noise. Once
their hydrophones have brought them in step,

    kept = Σ output × theirs  ÷  Σ input × theirs.
"""

import math

import torch
from torch import Tensor

from obnshear.obn.noise.mask.pilot import aligned
from obnshear.obn.noise.mask.prediction import unpredicted
from obnshear.obn.rows import GHOSTS
from obnshear.obn.tiles import Spectra
from obnshear.transforms.tilefk import NEAR, average, power

_AROUND, _PREDICTION, _ACROSS_NOTCHES = (3, 2, 1), (4, 4, 2), (1.5, 1, 6)
_TRUST = 0.25, 0.25, 1.0  # noise follows the wave that excites it, so it is least like what P records a trip later
_LEAST_ERROR = 0.03  # the scatter about the truth on modelled nodes, where nothing else shows an error
_MOST_ERROR = 0.15


def _witnesses(tile: Spectra) -> list[Tensor]:
    return [tile[name] for name in ("p", *GHOSTS) if name in tile]


def _correlation(first: Tensor, second: Tensor) -> Tensor:
    return average((first * second).sum(0).sum(-1, keepdim=True), _AROUND)


def _ratio(above: Tensor, below: Tensor) -> float:
    return float(above / below) if below else math.nan


def _agreed(sums: Tensor) -> tuple[float, float]:
    """The ratio of the (witnesses, 2) sums, and its standard error from how the witnesses disagree."""
    kept = _ratio(*sums.sum(0))
    misfit = (sums[:, 0] - kept * sums[:, 1]).norm() * math.sqrt(len(sums) / max(len(sums) - 1, 1))
    return kept, _ratio(misfit, sums[:, 1].sum())


def _predicted_kept(tiles: list[Spectra]) -> tuple[float, float]:
    """k, and its standard error."""
    sums = tiles[0]["z"].new_zeros(len(_witnesses(tiles[0])), 2)
    for tile in tiles:
        for row, witness in zip(sums, _witnesses(tile), strict=True):
            before, after, own = (_correlation(witness, each) for each in (tile["input"], tile["z"], witness))
            row += torch.stack([(before / (own + 1e-20) * each).sum() for each in (after, before)])
    return _agreed(sums * sums.new_tensor(_TRUST[: len(sums)])[:, None])


def _shared_kept(tiles: list[Spectra]) -> tuple[float, float]:
    """By the neighbours."""

    def sums(tile: Spectra) -> Tensor:
        theirs = aligned(tile, tile["input"])[2]
        return torch.stack([(theirs * tile[name][:, None]).sum((0, 2, 3, 4, 5)) for name in ("z", "input")], 1)

    return _agreed(torch.stack([sums(each) for each in tiles]).sum(0))


def _unpredicted_kept(tiles: list[Spectra]) -> tuple[float, float]:
    """f and g."""

    def powers(tile: Spectra) -> Tensor:
        before, after = unpredicted([tile["input"], tile["z"]], _witnesses(tile), None, _PREDICTION, 1e-9)
        level = average(power(tile["input"] - before), _ACROSS_NOTCHES)
        return torch.stack([level, *(average(power(each), NEAR) for each in (before, after))]).flatten(1, -2)

    level, left, kept = torch.cat([powers(each) for each in tiles], 1) + 1e-20
    usual = ((level * (left / level).log()).sum(0) / level.sum(0)).exp()
    signal = torch.minimum(left, usual * level)
    return _ratio(signal.sum(), (level + signal).sum()), _ratio((signal * (kept / left).sqrt()).sum(), signal.sum())


def kept_and_removed(tiles: list[Spectra]) -> dict[str, float]:
    """In percent, of the output "z" against the "input". With a "truth", the true figures too."""
    predicted, error = _predicted_kept(tiles)
    if "z beside" in tiles[0]:
        kept, error = _shared_kept(tiles)
    else:
        share, gain = _unpredicted_kept(tiles)
        kept = predicted + share * (gain - predicted)
        error = math.hypot(error, (kept - predicted) / 2)
    error = math.hypot(_LEAST_ERROR, error)
    kept = kept if error < _MOST_ERROR else math.nan

    output, given = (torch.cat([each[name] for each in tiles]) for name in ("z", "input"))
    energy = given.square().sum()
    found = {"signal_kept": kept, "signal_kept_error": error}
    found["noise_removed"] = 1 - _ratio(output.square().sum(), predicted**2 * energy) if math.isfinite(kept) else kept
    if "truth" in tiles[0]:
        truth = torch.cat([each["truth"] for each in tiles])
        kept = _ratio((output * truth).sum(), truth.square().sum())
        gone = (given - truth).square().sum() - (output / kept - truth).square().sum()
        found |= {"signal_kept_true": kept, "noise_removed_true": _ratio(gone, energy)}
    return {key: 100 * value for key, value in found.items()}
