"""The hydrophone-guided mask. In each coefficient of a tile's local Fourier frame,

    r = Z − (what P predicts of Z),    noise = r σ²(noise) / (σ²(noise) + σ²(signal) / strength²).

The signal left in r follows the upgoing wave's power, which P shows through its ghost. The noise is strong where the
horizontals hold shear, and around the places where r stands above any signal. How strong is learnt on a sample of the
node's own tiles.
"""

import functools
from dataclasses import dataclass

import torch
from torch import Tensor

from obnshear.obn import policy
from obnshear.obn.model import NodeModel
from obnshear.obn.noise.mask.ghosted import Ghosted, delay_error, share_in_window
from obnshear.obn.noise.mask.pilot import with_neighbours
from obnshear.obn.noise.mask.prediction import unpredicted
from obnshear.obn.noise.mask.variances import Features, fit_weights
from obnshear.obn.rows import GHOSTS
from obnshear.obn.tiles import Spectra, Tiles
from obnshear.transforms.tilefk import NEAR, Radii, average, coarse_average, power, refined

# Radii, in wavenumbers, time windows and frequencies. The horizontals show the noise's detail, if there are any.
_WIDE, _BACKGROUND, _BACKGROUND_ALONE = (2, 3, 2), (2, 3, 6), (2, 2, 3)
_LEAST_UNPREDICTED, _DIPS_LEAVE, _DEEP_DELAY = 0.08, 0.5, 1.5
_RESTORED, _MOST_RESTORED, _NOISE_BAND = (4, 2, 4), 0.3, 0.99


@dataclass(frozen=True)
class _Prediction:
    """A line has one axis of wavenumbers fewer to average over, so its prediction is stiffer and leaves more."""

    radii: Radii
    prior: float
    share_radii: Radii
    """Over which the share that it leaves is measured."""
    usual: float
    """What the local factors leave of the power that the ghost does not predict."""
    most: float
    error: float
    """The share of clean Z that passes for noise: converted and Scholte waves, which P does not record."""


_ON_CARPET = _Prediction((3.5, 2, 2), 0.03, (1, 3, 6), 0.14, 0.43, 0.003)
_ON_LINE = _Prediction((4, 4, 2), 0.4, (1, 10, 6), 0.28, 1.15, 0.025)


@dataclass(frozen=True)
class _Analysis:
    z: Tensor
    residual: Tensor
    features: Features


def _wiener(z: Tensor, residual: Tensor, signal: Tensor, noise: Tensor, strength: float) -> Tensor:
    """The noise in the `residual` of Z, from its variances."""

    def taken(strength: float) -> Tensor:
        return noise / noise.add(signal, alpha=strength**-2).add_(1e-20)

    found = residual * (share := taken(strength))
    # A Wiener gain loses a known share of the signal on average, which is given back to the waves around it. What a
    # higher strength loses is not, since louder waves beside it would only hide that.
    kept, lost = z - found, signal * (taken(1.0) if strength > 1 else share)
    lost = average(lost, _RESTORED) / (average(power(kept), _RESTORED) + 1e-20)
    return found - kept * lost.clamp(max=_MOST_RESTORED)


class Mask:
    """Fitted to a `sample` of the `tiles`."""

    def __init__(self, tiles: Tiles, sample: list[Spectra], model: NodeModel) -> None:
        self._hertz, self._delay, self._delay_error, self._in_window = tiles.hertz, model.ghost_delay, 0.0, 0.0
        self._fit = _ON_CARPET if sample[0]["z"].shape[1] > 1 else _ON_LINE
        self._notches_apart = min(30.0, max(2.0, 0.7 * tiles.window_seconds / self._delay))
        if model.knows("calibration", "water_depth") and not model.calibration_doubt:
            self._delay_error, self._in_window = delay_error(model), share_in_window(self._delay, tiles.window_seconds)
            self._ratio = torch.full_like(self._hertz, tiles.calibrated_ratio)
        else:
            self._ratio = tiles.z_over_p(sample)
        self._doubt = policy.signal_doubt(
            model.error("calibration") / abs(model.calibration), bool(model.calibration_doubt)
        )

        analyses = [self._analysed(each) for each in sample]
        self._weights = fit_weights([each.features for each in analyses])
        self._found, self.curve = [self._noise(each, 1.0) for each in analyses], self._weights.curve
        spectrum = torch.stack([power(each).sum((0, 1, 2)) for each in self._found]).sum(0).cumsum(0)
        self.frequencies = max(2, int((spectrum < _NOISE_BAND * spectrum[-1]).sum()) + 1)
        """How many of the lowest hold that noise."""
        self._residuals = [each.residual for each in analyses]
        self._energy = sum(float(power(each.z).sum()) for each in analyses) or 1.0
        self.share, self.error = float(spectrum[-1]) / self._energy, self._fit.error
        """Of Z's energy in the sample, that it finds to be noise; and how far that may be out."""

    def _analysed(self, tile: Spectra) -> _Analysis:
        z, horizontals, count = tile["z"], [tile[name] for name in "xy" if name in tile], tile["z"].shape[-1]
        p, *ghosts = (tile[name] * self._ratio[:count] for name in ("p", *GHOSTS) if name in tile)
        ghost = Ghosted.of(tile["sine"], self._hertz[:count], self._delay, self._delay_error, self._in_window)
        fit = self._fit

        # 1. The power of clean Z: from P here, and from the upgoing power across P's notches. A ghost that is too late
        # for this window is in another.
        near = average(own := power(p), NEAR)
        if ghosts:
            near = near.lerp(average(power(ghosts[0]) + power(ghosts[1]), NEAR) / 2, (1 - self._in_window) / 2)
        across_notches = 1, 1, self._notches_apart
        z_over_p = ghost.on_z / ghost.on_p
        here = near * z_over_p
        across = average(near, across_notches) * (ghost.on_z / average(ghost.on_p, across_notches))

        # 2. What P predicts: by the ghost, and then by local factors. Where Z is far stronger, it counts for little.
        weights = average(power(z), NEAR).add_(here, alpha=0.5).add_(1e-12).reciprocal_()
        unghosted = z - torch.stack([-p[1], p[0]]) * ghost.quadrature
        (residual,) = unpredicted([unghosted], [p, *ghosts], weights, fit.radii, fit.prior)
        around, coherent = average(left := power(residual), NEAR), average(power(z - residual), NEAR)

        # 3. How much signal that leaves: usually, and at most. A reflection that P predicts may be far stronger on Z.
        level = torch.maximum(torch.maximum(near, coherent), torch.maximum(here, across))
        level *= self._doubt * (_LEAST_UNPREDICTED + ghost.unpredicted)
        # No more than on a line is trusted without horizontals, or in deep water, where dips move the ghost far.
        lax = min(1.0, (self._delay / _DEEP_DELAY) ** 2) if horizontals else 1.0
        most = torch.maximum(level, near * (self._doubt * ghost.at_worst)).mul_(
            fit.most + lax * (_ON_LINE.most - fit.most)
        )
        # Where dips spoil the prediction, more is left. That shows where P is strongest, and changes slowly with time.
        shares = ((around + 1e-15) / (near + 1e-15)).log_()
        weighted, total = (average(each.sum((0, 1), keepdim=True), fit.share_radii) for each in (own * shares, own))
        share = (weighted / (total + 1e-30)).exp_()
        # Far more than dips can leave is noise, and says nothing of the signal.
        share *= self._doubt / (1 + (share / (_DIPS_LEAVE * self._doubt)).square())
        of_signal = [own * share, own * (share * z_over_p), here * share, across * share, coherent]

        # 4. The background of noise is read where it stands above the signal, and is carried on under it.
        visible = around / around.add(level, alpha=2).add_(1e-20) + 0.02
        radii = _BACKGROUND if horizontals else _BACKGROUND_ALONE
        above = coarse_average(visible * left.sub(level, alpha=fit.usual), radii) / coarse_average(visible, radii)
        of_noise = [refined(above.clamp_(min=0), z)]

        # 5. The horizontals without their P waves show where noise may be.
        if horizontals:
            shear = functools.reduce(torch.add, map(power, unpredicted(horizontals, [p], None, _WIDE, 1e-20)))
            of_noise += [shear, average(shear, NEAR)]
        return _Analysis(z, residual, Features(left, most, of_signal, of_noise, tile["sine"]))

    def _noise(self, analysis: _Analysis, strength: float) -> Tensor:
        return _wiener(analysis.z, analysis.residual, *self._weights.variances(analysis.features), strength)

    def noise(self, tile: Spectra, strength: float) -> Tensor:
        analysis = self._analysed(tile)
        z, model = analysis.z, (analysis.residual, *self._weights.variances(analysis.features))
        if "z beside" in tile:
            model = with_neighbours(tile, z - _wiener(z, *model, 1.0), *model)
        return _wiener(z, *model, strength)

    def compared(self, others: list[Tensor]) -> tuple[float, float]:
        """Another method's noise in the sample: its correlation with this one's, and the share of Z's energy that it
        explains in what P does not predict."""
        mine, left, theirs = (torch.cat(each).flatten() for each in (self._found, self._residuals, others))
        theirs /= float(theirs.norm()) or 1.0
        return float(mine @ theirs) / (float(mine.norm()) or 1.0), float(left @ theirs) ** 2 / self._energy
