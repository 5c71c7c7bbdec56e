"""A gather's hydrophone, which does not record shear, in the local f-k frame in which it is compared with Z."""

import math

import torch
from torch import Tensor

from obnshear.obn import policy
from obnshear.obn.noise.mask.variances import average, normalised
from obnshear.transforms.localfk import GatherFrame
from obnshear.transforms.resample import power_of
from obnshear.transforms.smooth import smooth

_WINDOW = 64, 0.32  # traces, seconds
_NEIGHBOURHOOD = 3, 2, 2, 3  # windows across, windows along, wavenumbers, frequencies
_RATIO_THRESHOLD = 1.5


class Hydrophone:
    """Coefficients are (windows across, windows along, wavenumber, frequency)."""

    def __init__(self, p: Tensor, live: Tensor, dt: float, step: int, overlap: int = 4, overhead: bool = False) -> None:
        """`overhead` says that the shots are known to pass over the node."""
        self.overhead = overhead
        self.live, self.frame = live, GatherFrame(live, dt, step, _WINDOW, overlap)
        self.coefficients = self.frame.forward(p)
        self.power = power_of(self.coefficients)
        self.own_noise = self._own_noise()
        self.spread = spread = overlap / 4
        self._neighbourhood = _NEIGHBOURHOOD[0] * spread, _NEIGHBOURHOOD[1] * spread, *_NEIGHBOURHOOD[2:]

    def unrelated(self, geophone: Tensor) -> Tensor:
        """Its coefficients, less one least-squares multiple of P for each frequency and dip."""
        coefficients = self.frame.forward(geophone)
        cross, power = (
            average(each.sum((0, 1)), (1, 2)) for each in (coefficients * self.coefficients.conj(), self.power)
        )
        return coefficients - self.coefficients * (cross / (power + 1e-30))

    def without_p_waves(self, geophones: Tensor) -> Tensor:
        """Of (components, traces, time)."""
        return torch.stack([self.frame.inverse(self.unrelated(each)) for each in geophones])

    def _own_noise(self) -> Tensor:
        """The power of P's ambient noise in each coefficient, from the quietest quarter at each frequency."""
        gain = self.frame.window_gain[:, None, None] ** 2
        # The outermost windows hang over the edge of the gather, and are quiet for that reason.
        inner = tuple(slice(2, -2) if count > 4 else slice(None) for count in self.power.shape[:2])
        quiet = (self.power / gain)[inner].flatten(0, 2)
        quiet = quiet[:: 1 + len(quiet) // 2**15]
        quartile = torch.where(quiet > 0, quiet, torch.nan).nanquantile(0.25, 0).nan_to_num()
        # The power of Gaussian noise is exponentially distributed, so its quartile is −ln 0.75 times its mean.
        return gain * quartile / -math.log(0.75)

    def resembles(self, coefficients: Tensor) -> bool:
        """Whether P is strong where Z's `coefficients` are, or coheres with them. Else Z would all pass for shear."""
        z_power = power_of(coefficients)
        spectrum = z_power.sum((0, 1, 2))
        # In Z's band, and without the gain of time: then the first arrivals dominate, which stand above any Vz noise.
        weight = (spectrum >= 0.05 * spectrum.max()) / self.frame.window_gain.clamp(min=0.1)[:, None, None] ** 2
        # Strong in the same places: the amplitudes of each window and wavenumber, to be correlated.
        sizes = torch.stack([(each * weight).sum(-1).sqrt().flatten() for each in (z_power, self.power)])
        # Coherent: |⟨Z P*⟩|² / ⟨|Z|²⟩ ⟨|P|²⟩, averaged where P is strong.
        cross, *powers = (
            average(each, self._neighbourhood)
            for each in (coefficients * self.coefficients.conj(), z_power, self.power)
        )
        local = power_of(cross) / (powers[0] * powers[1] + 1e-30)
        coherence = (weight * self.power * local).sum() / (weight * self.power).sum()
        return bool((torch.corrcoef(sizes)[0, 1] > policy.LEAST_LIKENESS) | (coherence > policy.LEAST_LIKENESS))

    def coherent(self, coefficients: Tensor) -> Tensor:
        """The part that is locally a multiple of P: P ⟨Z P*⟩ / ⟨|P|²⟩."""
        cross, power = (
            average(each, self._neighbourhood) for each in (coefficients * self.coefficients.conj(), self.power)
        )
        return self.coefficients * cross / (power + 1e-30)

    def clipped_noise(self, z: Tensor, strength: float) -> Tensor:
        """The usual method: what stands above a multiple of |P|, after matching the spectra where P is strong.

        noise = Z max(0, 1 − (threshold / strength) |matched P| / |Z|)
        """
        coefficients = self.frame.forward(z)
        power, weight = power_of(coefficients), normalised(self.power)
        ratio = smooth((weight * power).sum((0, 1, 2)), (2,)) / (
            smooth((weight * self.power).sum((0, 1, 2)), (2,)) + 1e-30
        )
        excess = 1 - _RATIO_THRESHOLD / strength * (ratio * self.power / (power + 1e-30)).sqrt()
        return self.frame.inverse(coefficients * excess.clamp(min=0))
