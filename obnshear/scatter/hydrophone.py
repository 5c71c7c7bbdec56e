"""Use the hydrophone, which does not record shear, to tell signal from Vz noise in a local f-k frame."""

import math

import numpy as np
import torch
from torch import Tensor

from obnshear.errors import warn
from obnshear.gather import Array
from obnshear.scatter.variances import average, clues_from, fit_variances, normalised, normaliser
from obnshear.transforms.localfk import GatherFrame
from obnshear.transforms.resample import padded_length, power_of
from obnshear.transforms.smooth import smooth

_WINDOW = 64, 0.32  # traces, seconds
_NEIGHBOURHOOD = 3, 2, 2, 3  # windows across, windows along, wavenumbers, frequencies
_NOISE_WEIGHT = 0.65  # below the Wiener value of 1, which loses a decibel more signal for about the same SNR

# Even clean Z holds a little converted shear that P lacks, and no gain is exact: together about 1% of the energy.
# Removing little more than that would do more harm than good.
_DOUBTFUL_SHARE, _PROVEN_SHARE = 0.015, 0.035
_MIN_LIKENESS, _MAX_NOISE_SHARE = 0.5, 0.5
_MIN_KEPT = 0.7
_RATIO_THRESHOLD = 1.5


class Hydrophone:
    """A gather's hydrophone, in the frame in which it is compared with the geophones."""

    def __init__(self, z: Tensor, p: Tensor, live: Tensor, dt: float) -> None:
        self._frame = GatherFrame(z, live, dt, *_WINDOW)
        self._p = self._frame.forward(p)
        self._p_power = power_of(self._p)
        self._p_noise = self._own_noise()
        # Without the gain of time the first arrivals dominate, and they stand above any Vz noise.
        self._ungain = self._frame.window_gain.clamp(min=0.1) ** -2

    def without_p_waves(self, geophones: Tensor) -> Tensor:
        """(components, traces, time), less one least-squares multiple of P for each frequency and dip."""
        power = average(self._p_power.sum((0, 1)), (1, 2)) + 1e-30
        crosses = (average((self._frame.forward(each) * self._p.conj()).sum((0, 1)), (1, 2)) for each in geophones)
        return geophones - torch.stack([self._frame.inverse(self._p * (cross / power)) for cross in crosses])

    def _own_noise(self) -> Tensor:
        """The power of P's ambient noise in each coefficient, from the quietest quarter at each frequency."""
        gain = self._frame.window_gain[:, None, None] ** 2
        # The outermost windows hang over the edge of the gather, and are quiet for that reason.
        inner = tuple(slice(2, -2) if count > 4 else slice(None) for count in self._p_power.shape[:2])
        quiet = (self._p_power / gain)[inner].flatten(0, 2)
        quiet = quiet[:: 1 + len(quiet) // 2**15]
        quartile = torch.where(quiet > 0, quiet, torch.nan).nanquantile(0.25, 0).nan_to_num()
        return gain * quartile / -math.log(0.75)

    def resembles(self, z: Tensor) -> bool:
        """Whether P stands above its own noise and records the waves of Z. If not, all of Z would look like shear."""
        coefficients = self._frame.forward(z)
        z_power = power_of(coefficients)
        band = z_power.sum((0, 1, 2)) >= 0.05 * z_power.sum((0, 1, 2)).max()
        if self._p_noise[..., band].mean() > _MAX_NOISE_SHARE * self._p_power[..., band].mean():
            return False
        a, b = ((each[..., band].sum(-1) * self._ungain[:, None]).sqrt().flatten() for each in (z_power, self._p_power))
        a, b = a - a.mean(), b - b.mean()
        if float(a @ b) > _MIN_LIKENESS * float(a.norm() * b.norm()):
            return True
        # Strong noise on Z hides that the two are strong in the same places, but not that they cohere where P is.
        explained, total = (
            average(power_of(each), _NEIGHBOURHOOD) for each in (self._coherent(coefficients), coefficients)
        )
        weight = (self._p_power * self._ungain[:, None, None])[..., band]
        return bool((weight * (explained / (total + 1e-30))[..., band]).sum() > _MIN_LIKENESS * weight.sum())

    def _coherent(self, coefficients: Tensor) -> Tensor:
        """The part that is locally a multiple of P."""
        cross, power = (average(each, _NEIGHBOURHOOD) for each in (coefficients * self._p.conj(), self._p_power))
        return self._p * cross / (power + 1e-30)

    def clipped_noise(self, z: Tensor, strength: float) -> Tensor:
        """The usual method: what stands above a multiple of |P|, after matching the spectra where P is strong."""
        coefficients = self._frame.forward(z)
        power, weight = power_of(coefficients), normalised(self._p_power)
        ratio = smooth((weight * power).sum((0, 1, 2)), (2,)) / (
            smooth((weight * self._p_power).sum((0, 1, 2)), (2,)) + 1e-30
        )
        excess = 1 - _RATIO_THRESHOLD / strength * (ratio * self._p_power / (power + 1e-30)).sqrt()
        return self._frame.inverse(coefficients * excess.clamp(min=0))

    def likely_noise(self, z: Tensor, leak: Tensor, shear: Tensor | None, strength: float) -> tuple[Tensor, str, Array]:
        """All the noise in Z, given the `leak` found so far; a report; and the loss curve.

        `shear` is the horizontals from `without_p_waves`.
        """
        z = z - leak
        coefficients = self._frame.forward(z)
        power = normalised(power_of(coefficients))
        excess = (self._p_power - 2 * self._p_noise).clamp(min=0)
        signal_clues, unheard = clues_from(excess), self._p_noise * normaliser(excess)
        # A wide geometric mean is the background of Z, which events hardly raise.
        noise_clues = [average(average(power + 1e-6, (2, 2)).log(), (5, 10, 1, 1)).exp()]
        if shear is None:
            nearby = signal_clues[1] + signal_clues[3] + unheard
            noise_clues.append((average(power, (2, 2, 2, 2)) - 10 * nearby).clamp(min=0))  # Z far above all of P
        else:
            noise_clues += clues_from(torch.stack([power_of(self._frame.forward(each)) for each in shear]).sum(0))
        signal, noise, curve = fit_variances(power, signal_clues, noise_clues, unheard)
        share = signal / (signal + noise)
        # P is given the spectrum of Z here, so that swell on the hydrophone is not taken for its strongest arrival.
        loudest = (
            normalised(self._p_power) / normaliser(power_of(coefficients)) * self._ungain[:, None, None]
        ).square()
        if (loudest * share).sum() < _MIN_KEPT * loudest.sum():
            warn("the hydrophone does not explain even the strongest arrivals; using only the horizontals, if any")
            return leak, "hydrophone not used", curve

        # The part of Z that is locally coherent with P is signal too, where P is not weak.
        coherent = self._coherent(coefficients)

        def removed(weight: float) -> Tensor:
            kept = signal / (signal + weight * noise)
            return self._frame.inverse((1 - kept) * (coefficients - kept.sqrt() * coherent))

        estimate = removed(_NOISE_WEIGHT)
        amount = float(
            (estimate * self._frame.gain).square().sum() / (z * self._frame.gain).square().sum().clamp(min=1e-30)
        )
        trust = float(np.interp(amount * strength, (_DOUBTFUL_SHARE, _PROVEN_SHARE), (0, 1)))
        if strength != 1:
            estimate = removed(_NOISE_WEIGHT * strength**2)
        if trust and leak.any():
            parts = (
                self._frame.inverse(each) * self._frame.gain
                for each in (share * coefficients, share * self._frame.forward(leak), self._p)
            )
            estimate += _misjudged_leak(*parts) / self._frame.gain
        verdict = "" if trust == 1 else f", applied at {trust:.0%}" if trust else ", too little to remove safely"
        return leak + trust * estimate, f"Vz noise is {amount:.1%} of the gained energy{verdict}", curve


def _misjudged_leak(signal: Tensor, leak: Tensor, p: Tensor) -> Tensor:
    """What must be added to the `leak` where signal dominates, both being limited to there.

    Scattered shear biases the leak filter, which then takes too much or too little of the horizontals' P waves.
    Relative to P, those change sign with dip and the signal in Z does not. So whatever in the signal does change sign
    is put down to the filter, up to the size of the leak. A gather with one dip only is left as it is.
    """
    size = len(signal) * 3 // 2, padded_length(signal.shape[1] * 3 // 2)
    p_fk = torch.fft.rfft2(p, size)
    power = average(power_of(p_fk), (3, 2))
    power += 1e-4 * power.max() + 1e-30

    def opposite(data: Tensor) -> Tensor:
        return data.flip(0).roll(1, 0)

    two_sided = 2 * opposite(power) / (power + opposite(power))
    ratios = [average(torch.fft.rfft2(each, size) * p_fk.conj(), (3, 2)) / power for each in (signal, leak)]
    odd_signal, odd_leak = ((each - opposite(each)) / 2 for each in ratios)
    weight, radius = two_sided * power, (size[1] / 200,)
    cross = (weight * odd_signal * odd_leak.conj()).sum(0)
    # Dips that are lit on one side only say nothing, and so pull the factor towards zero.
    total = smooth(
        (power * (two_sided * power_of(odd_leak) + 0.1 * (1 - two_sided).abs() * power_of(ratios[1]))).sum(0), radius
    )
    factor = torch.complex(smooth(cross.real, radius), smooth(cross.imag, radius)) / (
        total + 1e-4 * total.max() + 1e-30
    )
    correction = factor / factor.abs().clamp(min=1) * two_sided.clamp(max=1) * odd_leak * p_fk
    return torch.fft.irfft2(correction, size)[: len(signal), : signal.shape[1]]
