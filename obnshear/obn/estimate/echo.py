"""The sea surface's echo in the steep reflections, which needs neither the direct wave nor the shots' positions.

A wave that comes up steeply is followed by its ghost, whatever lies below. So with φ = π f τ,

    Z sin φ = i c P cos φ,

and a scan over the delay τ shows the water depth, from about 10 m. Late samples near the node are steep, and are clear
of clipped, aliased or muted first arrivals. They are balanced in time, and any t-gain is measured with the spreading.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from torch import Tensor

from obnshear.device import masked, tensor_rms, to_array, to_tensor
from obnshear.obn import policy
from obnshear.obn.estimate.fitting import Prior
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.crossghosting import Sides
from obnshear.obn.operators.obliquity import cosine
from obnshear.obn.operators.rays import PULSE_PERIODS, Rays
from obnshear.screening.flaws import unspoilt
from obnshear.traces import Array, onsets
from obnshear.transforms.delays import delayed
from obnshear.transforms.fourier import fast_length
from obnshear.transforms.smooth import fade, smooth

_STEEP_SINE, _MOST_TRACES, _FEWEST_TRACES = 0.15, 256, 12
_NEAREST_SHARE = 0.6  # of the nearest offset, that is forgiven, or a line that passes far off would have no steep part
_SHORTEST_DELAY, _LOWEST_HZ, _WHITENING_HZ = 0.01, 5.0, 6.0
_RAMP_SECONDS, _BALANCE_SECONDS = 0.15, 0.4
_FAINTEST = 1e-3  # of the greatest power after a t² gain; below that the signal has died out
_LEAST_COSINE, _WILD, _RINGS = 0.7, 3.0, 16
_FINER, _CANDIDATES = 8, 2
_GAIN_POWERS = (0.0, -0.5, 0.5, 1.0, 1.5, 2.0, 2.5)
_SEARCHED_PERIODS, _SEARCHED_SHARE = 0.4, 0.015
_INDEPENDENT, _ANGLE_ERROR = 12, 0.002


@dataclass(frozen=True)
class Echo:
    """Cross-ghosting for a vertical trip of that `delay`."""

    delay: float
    error: float
    mirrored: float
    """The correlation of what comes down with what went up a trip before, reversed."""
    explained: float
    """The share of Z's side that P's accounts for."""
    sides: Sides


def _explained(products: np.ndarray) -> np.ndarray:
    """The share of one side that the other accounts for with one complex gain, from their (2, 2, ...) products."""
    return np.abs(products[0, 1]) ** 2 / (products[0, 0].real * products[1, 1].real + 1e-100)


def _mirrored(apart: np.ndarray, mixed: np.ndarray) -> Array:
    """That of D = P + Z / c with −W U, from the products of the terms without W and with it, `apart` and `mixed`.

    Unlike the share explained, it is not high merely because the direct wave has been delayed into the window.
    """
    sides = apart[..., None] + mixed + mixed.conj().swapaxes(0, 1)
    gain = np.sqrt(sides[0, 0].real / (sides[1, 1].real + 1e-100)) * np.exp(1j * np.angle(sides[0, 1]))
    both = np.stack([np.ones_like(gain), -gain])
    total = np.einsum("in,ij,jn->n", both, apart, both.conj()).real
    return -2 * np.einsum("in,ijn,jn->n", both, mixed, both.conj()).real / (total + 1e-100)


def _peaks(curve: Array, allowed: np.ndarray) -> np.ndarray:
    peaks = np.flatnonzero(allowed & (curve == maximum_filter1d(curve, 2 * _FINER + 1)))
    return peaks[curve[peaks].argsort()[-_CANDIDATES:]]


class SteepWaves:
    """Z and P on the shots nearest the node, as (traces, time) in the gather's band, and a window on the steep part."""

    def __init__(self, gather: ReceiverGather, model: NodeModel) -> None:
        spread, band, usable = gather.spread, gather.band, gather.usable("z", "p")
        self._gather, self._model, self._band = gather, model, band
        # Over dips a wave comes up at another angle than it went down, by less the nearer the shot. So few shots serve.
        steep = (spread.offset - _NEAREST_SHARE * spread.offset[usable].min()) / (_STEEP_SINE * model.water_speed)
        count = np.clip((steep[usable] < gather.dt * gather.shape[2]).sum(), _FEWEST_TRACES, _MOST_TRACES)
        self._traces = spread.nearest(usable, int(count))
        both, good = gather.sample(["z", "p"], self._traces)
        sizes = [tensor_rms(each) or 1.0 for each in both]
        self._data = band.down(both / both.new_tensor(sizes)[:, None, None])
        self._units, live = gather.units * sizes[1] / sizes[0], usable.flat[self._traces]
        self._times = times = band.dt * torch.arange(self._data.shape[2], device=gather.device)

        # The window starts once the first arrival is over and the waves are steep.
        pulse = PULSE_PERIODS / band.top
        nearest = np.where(live, spread.offset.flat[self._traces], np.inf).argsort()[: min(live.sum(), _FEWEST_TRACES)]
        self._first = band.dt * np.percentile(onsets(to_array(self._data[1, nearest])), 25) + pulse
        starts = np.maximum(self._first + pulse, self._rays(0.0).origin + steep.flat[self._traces])
        starts = to_tensor(starts[:, None], gather.device)
        window = fade((times - starts) / _RAMP_SECONDS) * fade((times[-1] - times) / _RAMP_SECONDS)
        self._good = (good & live[:, None])[:, :: band.step].copy()
        window = masked(window, self._good)
        # Times count alike, but less where one sensor outlasts the other, as noise does.
        powers = torch.stack([*(self._data * window).square().sum(1), window.square().sum(0)])
        z, p, share = smooth(powers / (powers.mean(1, keepdim=True) + 1e-30), (_BALANCE_SECONDS / band.dt,)) + 1e-8
        self._balance = (share * torch.minimum(z, p)).sqrt() / (z + p)
        # Once the signal has died out, they do not count at all.
        gained = p / share * (times - self._rays(0.0).origin).clamp(min=0) ** 4 * (share > 1e-3)
        self._balance *= gained > _FAINTEST * gained.max()
        self._weights = window * self._balance

        # Whitening that leaves the ghost's notches, which Z and P have in turn.
        self._length = fast_length(2 * len(times))
        self._hertz = np.fft.rfftfreq(self._length, band.dt)[: int(band.share * self._length / 2) + 1]
        self._spectra = self._products(self._weights, *self._data)
        z, p = gaussian_filter1d(self._spectra[[0, 1], [0, 1]].real, _WHITENING_HZ * self._length * band.dt)
        mean = z / (z.mean() + 1e-100) + p / (p.mean() + 1e-100)
        self._whitening = (self._hertz > _LOWEST_HZ) / (mean + 0.03 * mean.max() + 1e-100)

    def _rays(self, delay: float) -> Rays:
        """The direct wave is no later than the first arrival, whatever was picked for it."""
        rays = self._gather.rays(self._model.with_ghost_delay(delay) if delay else self._model)
        return replace(rays, origin=min(rays.origin, float(self._first) - delay / 2))

    def _products(self, weights: Tensor, *terms: Tensor) -> np.ndarray:
        """Each term's spectrum in the window times each one's conjugate, as (terms, terms, frequencies)."""
        spectra = torch.fft.rfft(torch.stack(terms) * weights, self._length)[..., : len(self._hertz)]
        spectra = spectra.permute(2, 0, 1).contiguous()
        return (spectra @ spectra.mH).permute(1, 2, 0).cpu().numpy().astype(complex)

    @property
    def without_echo(self) -> float:
        """What is explained if all waves go up, so that Z is plainly like P."""
        return float(_explained(self._spectra @ self._whitening))

    def trial_delays(self) -> list[float]:
        """The peaks of the scan; and the troughs of P's autocorrelation, which a train of multiples alone shows."""
        (z, cross), (_, p) = self._spectra * self._whitening
        of_z, of_p, *odd = np.fft.irfft([z, p, 1j * cross.real, 1j * cross.imag], _FINER * self._length)
        scan = (odd[0] ** 2 + odd[1] ** 2) / ((of_z[0] - of_z) * (of_p[0] + of_p) + 1e-100)
        delays = self._band.dt / _FINER * np.arange(len(scan))
        allowed = (delays > _SHORTEST_DELAY) & (delays < self._band.dt * self._length / 3)
        return delays[np.r_[_peaks(scan, allowed), _peaks(-of_p, allowed)]].tolist()

    def echo(self, delay: float, is_given: bool = False, powers: Sequence[float] = _GAIN_POWERS) -> Echo:
        """With W's vertical trip near that `delay`, and the t-gain of one of those `powers`, whichever fit best."""
        spread, band, rays, (z, p) = self._gather.spread, self._band, self._rays(delay), self._data
        angles = spread.angles(self._traces, p, band, rays)
        z = angles.scaled(z, 1 / cosine(angles.sine).clamp(min=_LEAST_COSINE))
        z_ghost, p_ghost = (spread.rough_ghosts(self._traces, each, band.dt, rays)[0] for each in (z, p))
        since_shot = self._times - rays.origin
        growth = (since_shot / (since_shot - delay).clamp(min=delay / 4)).clamp(min=1)

        # Both sides for each small change of the delay, as (changes, sides, terms, frequencies).
        changes = np.linspace(-1, 1, 41) * min(_SEARCHED_PERIODS / band.top + _SEARCHED_SHARE * delay, delay / 4)
        changes = np.zeros(1) if is_given else changes
        turns = np.exp(-2j * np.pi * changes[:, None] * self._hertz)

        def fitted(power: float, weights: Tensor) -> tuple[Array, Array]:
            ghosts = growth**power * z_ghost, growth**power * p_ghost
            products = self._products(weights, -z, p, *ghosts) * self._whitening
            apart, mixed = (products[:2, :2] + products[2:, 2:]).sum(2), products[2:, :2] @ turns.T
            return _mirrored(apart, mixed), _explained(apart[..., None] + mixed + mixed.conj().swapaxes(0, 1))

        weights = masked(self._weights, unspoilt(self._good, round(1.2 * delay / band.dt)))  # W carries a flaw on
        # Another shot's direct wave, in a blended record, stands far above what the shots around it hold.
        loud = smooth(p.square() + p_ghost.square(), (_RAMP_SECONDS / band.dt,))
        usual = loud.where(weights > 0, torch.nan).nanmedian(0).values.nan_to_num(1.0)
        weights = weights / (1 + (loud / (_WILD * usual + 1e-30)).square()).sqrt()

        # The first multiples fit any t-gain, by another calibration. So it is the reflections that must show one.
        late = weights * fade(since_shot / delay - 2.5)
        left = [(1 - fitted(each, late)[0].max()) / (policy.FREEDOM_LEAVES if each else 1) for each in powers]
        power = powers[int(np.argmin(left))] if powers else 0.0
        mirrored, explained = fitted(power, weights)
        best = ((1.01 - mirrored) * (1.01 - explained)).argmin()
        later = z.new_full((1,), changes[best] / band.dt)
        z_ghost, p_ghost = (delayed(growth**power * each, later) for each in (z_ghost, p_ghost))

        # Shots of like offset are averaged, which leaves little of what is not the same on all.
        order = torch.from_numpy(spread.offset.flat[self._traces].argsort(kind="stable")).to(z.device)
        terms = torch.stack([z_ghost - z, p_ghost + p, z_ghost, p_ghost]) * weights / (self._balance + 1e-30)
        z, p, *ghosts = smooth(terms[:, order], (len(order) / _RINGS, 1))
        sides = Sides(z, p, self._balance * (weights > 0)[order], band, self._units, (ghosts[0], ghosts[1]))
        share = float(np.clip(mirrored[best], 0.01, 0.98))
        error = np.sqrt((1 / share - 1) / _INDEPENDENT) / (np.pi * band.top) + _ANGLE_ERROR * delay
        return Echo(delay + float(changes[best]), float(error), share, float(explained[best]), sides)


def _weighed(echo: Echo, model: NodeModel) -> tuple[Prior, float]:
    """How much longer the trip is once the direct wave's is weighed in, with its error; and what their gap costs.

    The direct wave may have been mistaken, so its error has long tails.
    """
    if not model.knows("water_depth"):
        return (0.0, echo.error), 0.0
    gap, error = model.ghost_delay - echo.delay, 2 * model.error("water_depth") / model.water_speed + 1e-6
    variance = error**2 + max(gap**2 - error**2 - echo.error**2, 0) / 3
    share = echo.error**2 / (echo.error**2 + variance)
    return (share * gap, math.sqrt(share * variance)), math.log1p(gap**2 / (error**2 + echo.error**2))


def find_echo(gather: ReceiverGather, model: NodeModel, is_recorded: bool) -> tuple[Echo, Prior] | None:
    """The likeliest, and how much longer the direct wave makes its trip. None if the waves are likelier without one.

    `is_recorded` says that the model has a depth whose echo lies within the record.
    """
    waves, is_given = SteepWaves(gather, model), model.is_given("water_depth")
    delays = [model.ghost_delay] * (is_recorded and model.ghost_delay > _SHORTEST_DELAY * (not is_given))
    trials = [waves.echo(each, is_given, ()) for each in delays + ([] if is_given else waves.trial_delays())]

    def cost(mirrored: float, explained: float) -> float:
        return _INDEPENDENT * math.log((1 - mirrored) * (1.01 - explained))

    costs = [cost(each.mirrored, each.explained) + _weighed(each, model)[1] for each in trials]
    if not costs or (not delays and min(costs) > cost(policy.LEAST_MIRRORED, waves.without_echo)):
        return None
    best = waves.echo(trials[int(np.argmin(costs))].delay, is_given)
    return best, _weighed(best, model)[0]
