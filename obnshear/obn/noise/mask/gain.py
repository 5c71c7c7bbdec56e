"""A Wiener mask for the Vz noise that no filter predicts. It works only where noise and signal lie apart.

    noise = (1 − κ) (Z − √κ C),    κ = σ²(signal) / (σ²(signal) + w σ²(noise))

in each local f-k coefficient. C is the part of Z that is locally a multiple of P, and w is 0.65 strength².
"""

import functools

import torch
from torch import Tensor

from obnshear.obn.noise.excess import excess_share
from obnshear.obn.noise.mask.hydrophone import Hydrophone
from obnshear.obn.noise.mask.leftover import leftover_leak
from obnshear.obn.noise.mask.variances import Clues, average, clues_from, normalised, normaliser
from obnshear.transforms.resample import power_of

_NOISE_WEIGHT = 0.65  # below the Wiener value of 1, which loses a decibel more signal for about the same SNR
_SEABED_CONTRAST = 3.0  # Z has about this much less power in a downgoing wave than in an upgoing one of equal P


class MaskedGather:
    """One gather's Z in its hydrophone's frame, with what the sensors say of each coefficient."""

    def __init__(self, hydrophone: Hydrophone, z: Tensor, horizontals: Tensor | None, predicted: Tensor | None) -> None:
        """`predicted` is the noise according to the scattering filter, whether or not that was subtracted."""
        self._predicted = predicted
        frame, self._hydrophone, self._horizontals = hydrophone.frame, hydrophone, horizontals
        self._coefficients = frame.forward(z)

    def hydrophone_resembles_z(self) -> bool:
        return self._hydrophone.resembles(self._coefficients)

    @functools.cached_property
    def excess(self) -> float:
        """The share of Z's energy that stands above P."""
        hydrophone = self._hydrophone
        # The first arrivals stand above any noise, but tell the sensors' ratio only if they are steep.
        if hydrophone.overhead:
            early = hydrophone.frame.window_gain.clamp(min=0.1)[:, None, None] ** -2.5
            return excess_share(hydrophone.power, power_of(self._coefficients), early, _SEABED_CONTRAST)
        return excess_share(hydrophone.power, power_of(self._coefficients), 1.0)

    @functools.cached_property
    def clues(self) -> Clues:
        """To the signal, P above its own noise. To the noise, Z's background, the horizontals and the prediction."""
        hydrophone, horizontals = self._hydrophone, self._horizontals
        power, spread = normalised(power_of(self._coefficients)), hydrophone.spread
        heard = (hydrophone.power - 2 * hydrophone.own_noise).clamp(min=0)
        signal, unheard = clues_from(heard, spread), hydrophone.own_noise * normaliser(heard)
        # A wide geometric mean is the background of Z, which events hardly raise.
        noise = [average(average(power + 1e-6, (2, 2)).log(), (5 * spread, 10 * spread, 1, 1)).exp()]
        if horizontals is None:
            nearby = signal[1] + signal[3] + unheard
            noise.append((average(power, (2, 2, 2, 2)) - 10 * nearby).clamp(min=0))  # Z far above all of P
        else:
            shear = torch.stack([power_of(hydrophone.unrelated(each)) for each in horizontals])
            noise += clues_from(shear.sum(0), spread)
        if self._predicted is not None:
            noise += clues_from(power_of(hydrophone.frame.forward(self._predicted)), spread)[:2]
        return Clues(power, torch.stack(signal + noise, 2), len(signal), unheard)

    def noise(self, weights: Tensor, strength: float) -> Tensor:
        signal, noise = self.clues.variances(weights)
        kept = signal / (signal + _NOISE_WEIGHT * strength**2 * noise)  # κ
        coherent = self._hydrophone.coherent(self._coefficients)
        return self._hydrophone.frame.inverse((1 - kept) * (self._coefficients - kept.sqrt() * coherent))

    def leftover(self, weights: Tensor, leak: Tensor) -> Tensor:
        """What must be added to the `leak` that was taken from Z."""
        frame, (signal, noise) = self._hydrophone.frame, self.clues.variances(weights)
        share = signal / (signal + noise)
        parts = share * self._coefficients, share * frame.forward(leak), self._hydrophone.coefficients
        return leftover_leak(*(frame.inverse(each) * frame.gain for each in parts)) / frame.gain
