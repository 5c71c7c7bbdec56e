"""Use the hydrophone, which does not record shear, to tell signal from Vz noise in a local f-k frame."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from obnshear.errors import warn
from obnshear.gather import Array
from obnshear.nets.training import Schedule, train
from obnshear.transforms.localfk import GatherFrame
from obnshear.transforms.resample import padded_length, power_of
from obnshear.transforms.smooth import smooth

_WINDOW = 64, 0.32  # traces, seconds
_NEIGHBOURHOOD = 3, 2, 2, 3  # windows across, windows along, wavenumbers, frequencies
_SCHEDULE = Schedule(200, 0.05, checks=10, patience=None, clip=None)
_WINDOWS_A_STEP = 64
_NOISE_PRICE = 0.05  # nats: what either side could explain goes to the signal

# Even clean Z holds a little converted shear that P lacks, and no gain is exact: together 1 to 2% of the energy.
# Removing less than twice that would do more harm than good.
_DOUBTFUL_SHARE, _PROVEN_SHARE = 0.025, 0.05
_MIN_LIKENESS, _MAX_NOISE_SHARE = 0.5, 0.5
_MIN_KEPT = 0.7
_RATIO_THRESHOLD = 1.5


def _average(data: Tensor, radii: tuple[float, ...]) -> Tensor:
    """Over neighbouring coefficients, real or complex. Wavenumber is periodic."""
    if not data.is_complex():
        return smooth(data, radii, wrap=(-2,))
    return torch.complex(_average(data.real, radii), _average(data.imag, radii))


def _normaliser(power: Tensor) -> Tensor:
    """What gives unit mean at each frequency, which cancels any gain or wavelet of a sensor."""
    mean = power.mean((0, 1, 2))
    return 1 / (mean + 1e-6 * mean.max() + 1e-20)


def _normalised(power: Tensor) -> Tensor:
    return power * _normaliser(power)


class Hydrophone:
    """A gather's hydrophone, in the frame in which it is compared with the geophones."""

    def __init__(self, z: Tensor, p: Tensor, live: Tensor, dt: float) -> None:
        self._frame = GatherFrame(z, live, dt, *_WINDOW)
        self._p = self._frame.forward(p)
        self._p_power = power_of(self._p)
        self._p_noise = self._own_noise()

    def without_p_waves(self, geophones: Tensor) -> Tensor:
        """(components, traces, time), less one least-squares multiple of P for each frequency and dip."""
        power = _average(self._p_power.sum((0, 1)), (1, 2)) + 1e-30
        crosses = (_average((self._frame.forward(each) * self._p.conj()).sum((0, 1)), (1, 2)) for each in geophones)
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
        """Whether P stands above its own noise and is strong where Z is. If not, all of Z would look like shear."""
        z_power = power_of(self._frame.forward(z))
        band = z_power.sum((0, 1, 2)) >= 0.05 * z_power.sum((0, 1, 2)).max()
        if self._p_noise[..., band].mean() > _MAX_NOISE_SHARE * self._p_power[..., band].mean():
            return False
        # Without the gain the first arrivals decide, and they stand above any Vz noise.
        ungain = self._frame.window_gain.clamp(min=0.1)[:, None] ** -2
        a, b = ((each[..., band].sum(-1) * ungain).sqrt().flatten() for each in (z_power, self._p_power))
        a, b = a - a.mean(), b - b.mean()
        return float(a @ b) > _MIN_LIKENESS * float(a.norm() * b.norm())

    def clipped_noise(self, z: Tensor, strength: float) -> Tensor:
        """The usual method: what stands above a multiple of |P|, after matching the spectra where P is strong."""
        coefficients = self._frame.forward(z)
        power, weight = power_of(coefficients), _normalised(self._p_power)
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
        power = _normalised(power_of(coefficients))
        excess = (self._p_power - 2 * self._p_noise).clamp(min=0)
        signal_clues, unheard = _clues(excess), self._p_noise * _normaliser(excess)
        # A wide geometric mean is the background of Z, which events hardly raise.
        noise_clues = [_average(_average(power + 1e-6, (2, 2)).log(), (5, 10, 1, 1)).exp()]
        if shear is None:
            nearby = signal_clues[1] + signal_clues[3] + unheard
            noise_clues.append((_average(power, (2, 2, 2, 2)) - 10 * nearby).clamp(min=0))  # Z far above all of P
        else:
            noise_clues += _clues(torch.stack([power_of(self._frame.forward(each)) for each in shear]).sum(0))
        signal, noise, curve = _fit_variances(power, signal_clues, noise_clues, unheard)
        share = signal / (signal + noise)
        loudest = (self._p_power / self._frame.window_gain.clamp(min=0.1)[:, None, None] ** 2).square()
        if (loudest * share).sum() < _MIN_KEPT * loudest.sum():
            warn("the hydrophone does not explain even the strongest arrivals; using only the horizontals, if any")
            return leak, "hydrophone not used", curve

        # The part of Z that is locally coherent with P is signal too, where P is not weak.
        cross, p_power = (_average(each, _NEIGHBOURHOOD) for each in (coefficients * self._p.conj(), self._p_power))
        coherent = self._p * cross / (p_power + 1e-30)

        def removed(weight: float) -> Tensor:
            kept = signal / (signal + weight * noise)
            return self._frame.inverse((1 - kept) * (coefficients - kept.sqrt() * coherent))

        estimate = removed(1)
        amount = float(
            (estimate * self._frame.gain).square().sum() / (z * self._frame.gain).square().sum().clamp(min=1e-30)
        )
        trust = float(np.interp(amount * strength, (_DOUBTFUL_SHARE, _PROVEN_SHARE), (0, 1)))
        if strength != 1:
            estimate = removed(strength**2)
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
    power = _average(power_of(p_fk), (3, 2))
    power += 1e-4 * power.max() + 1e-30

    def opposite(data: Tensor) -> Tensor:
        return data.flip(0).roll(1, 0)

    two_sided = 2 * opposite(power) / (power + opposite(power))
    ratios = [_average(torch.fft.rfft2(each, size) * p_fk.conj(), (3, 2)) / power for each in (signal, leak)]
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


def _clues(power: Tensor) -> list[Tensor]:
    """A sensor's power at each coefficient and around it. The averages bridge the notches of P, where Z has peaks."""
    power = _normalised(power)
    near = _average(power, (2, 2))
    return [power, near, _average(power, (2, 3, 1, 1)), _average(near, (3, 6, 1, 1))]


def _fit_variances(
    power: Tensor, signal_clues: list[Tensor], noise_clues: list[Tensor], unheard: Tensor
) -> tuple[Tensor, Tensor, Array]:
    """Take each coefficient of Z as complex Gaussian, its variance a sum of clues, and maximise the likelihood.

    A small network gives the weights of the sum as a smooth function of frequency and dip. Signal may hide under the
    hydrophone's own noise, `unheard`, so that is added to the signal's variance once the weights are known.
    """
    shape, count, device = power.shape, len(signal_clues), power.device
    floor = (1e-3 * smooth(power.mean((0, 2, 3)), (2,)) + 1e-6).repeat(shape[0])[:, None, None]
    power, clues = power.flatten(0, 1), torch.stack(signal_clues + noise_clues, 2).flatten(0, 1)
    k, f = torch.meshgrid(2 * torch.fft.fftfreq(shape[2]).abs(), torch.linspace(0, 1, shape[3]), indexing="ij")
    place = torch.stack([2 * f - 1, 2 * k - 1, (k / (f + 0.05)).clamp(max=2) - 1], -1).to(device)
    last = nn.Linear(32, clues.shape[1])
    nn.init.normal_(last.weight, std=0.01)
    nn.init.constant_(last.bias, -2.0)
    network = nn.Sequential(nn.Linear(3, 32), nn.Tanh(), last).to(device)

    def variances(windows: Tensor | slice) -> tuple[Tensor, Tensor]:
        with torch.autocast(device.type, enabled=False):
            parts = clues[windows] * network(place).exp().movedim(-1, 0)
        return parts[:, :count].sum(1) + floor[windows], parts[:, count:].sum(1)

    def loss(windows: Tensor) -> Tensor:
        signal, noise = variances(windows)
        total = signal + noise
        return (
            10 / math.log(10) * ((power[windows] + floor[windows] + _NOISE_PRICE * noise) / total + total.log()).mean()
        )

    order = torch.randperm(len(power)).to(device)
    held_out = order[: min(256, len(order) // 5 + 1)]
    training = order[len(held_out) :] if len(order) > 1 else order
    history = train(
        network,
        lambda: loss(training[torch.randint(len(training), (_WINDOWS_A_STEP,))]),
        lambda: loss(held_out),
        _SCHEDULE,
        device,
    )
    with torch.no_grad():
        signal, noise = (each.reshape(shape) for each in variances(slice(None)))
        signal += unheard * network(place)[..., :count].exp().sum(-1)
    return signal, noise, history.curve - history.curve[:, :1]
