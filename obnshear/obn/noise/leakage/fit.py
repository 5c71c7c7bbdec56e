"""The leakage stage:    Z = signal + hx * X + hy * Y

The horizontals hold P waves too, and shear that those excited, so a plain fit would take some signal for leak. But
the signal hardly changes with azimuth, while the horizontals turn with it. So where positions are known, each shot is
paired with one at the same offset on the far side of the node, and one steady filter is fitted to their differences.
Otherwise the fit is to the traces themselves, and the filter may drift along the line.
"""

import numpy as np
import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.device import masked, tensor_rms, to_array, to_tensor
from obnshear.errors import warn
from obnshear.obn import policy
from obnshear.obn.gather import Components, ReceiverGather, Stage
from obnshear.obn.geometry import Indices, Rows
from obnshear.obn.model import ECHO, WATER_SPEED, NodeModel
from obnshear.obn.noise.leakage.adaptive import (
    FINE,
    ROUGH,
    describe,
    fit_filter,
    fitted_count,
    leakage_angle,
    tap_step,
    unrecorded_share,
)
from obnshear.obn.noise.leakage.leftover import leftover_leak
from obnshear.obn.noise.leakage.regression import Fit
from obnshear.obn.patch import near_patch
from obnshear.screening.flaws import Mask, unspoilt
from obnshear.traces import Array, no_curve
from obnshear.transforms.fourier import irfftn
from obnshear.transforms.localfk import t_gain
from obnshear.transforms.resample import decimate, power_of
from obnshear.transforms.smooth import fade, smooth
from obnshear.volume import Volume

_DIPS, _FREQUENCIES = 64, 40  # that P waves are resolved into
_SHARE_RADII = 8, 32
_FIRST_SECONDS = 0.15
_MEASURED_TRACES, _LOCAL_SAMPLES, _FEWEST_PAIRS = 256, 20, 4


def record_leak(account: Account, report: str, curve: Array, angle: float) -> None:
    account.add(report, curve, leakage=angle)
    account.measures.setdefault("tilt", angle)  # records have always had a tilt, even where none can be measured


def fit_for_leakage(gather: ReceiverGather, rows: Rows, names: list[str], length: float) -> Mask:
    """The samples to learn from. A filter of that `length` carries a horizontal's flaw on."""
    return gather.sound_samples(rows, "z") & unspoilt(gather.unflawed(rows, *names), round(length / gather.dt))


def _without_p_waves(geophones: Tensor, p: Tensor) -> Tensor:
    """(components, traces, time), less one least-squares multiple of P for each frequency and dip."""
    spectra, hydrophone = (torch.fft.rfft2(each * t_gain(p)) for each in (geophones, p))
    radii = len(p) / _DIPS, p.shape[1] / _FREQUENCIES
    cross, power = (smooth(each, radii, wrap=(-2,)) for each in (spectra * hydrophone.conj(), power_of(hydrophone)))
    return irfftn(spectra - hydrophone * cross / (power + 1e-30), p.shape) / t_gain(p)


def add_leftover_leak(line: ReceiverGather, noise: Volume) -> None:
    """To all the `noise` that was found in a line. Without that noise, the bias that it gave the leak filter shows."""
    for rows in line.blocks():
        data, sound = line.read(rows, ["leak", "p"]), line.sound_samples(rows, "z", "p")
        leak, p, z = (masked(each, sound) for each in (*data.values(), line.less_stored(noise).read(rows, ["z"])["z"]))
        # Only where the signal outweighs the scattered noise do the horizontals' P waves show.
        signal, motion = (smooth(each.square(), _SHARE_RADII) for each in (z, leak))
        weights = t_gain(z) * signal / (signal + motion + 1e-30)
        found = leftover_leak(z * weights, leak * weights, p * t_gain(z)) / t_gain(z)
        noise[rows] += to_array(found, line.scales["z"]) * sound


class _Leakage:
    """Of the horizontals with these `names`, with delays of up to `length` seconds. Components are at unit RMS."""

    def __init__(self, gather: ReceiverGather, model: NodeModel, names: list[str], length: float) -> None:
        self._gather, self._names, self._length, usable = gather, ["z", *names], length, gather.usable("z", *names)
        # Sizes and bandwidth are from shots whose direct wave arrives within the record, if there are enough of those.
        reached = usable & (gather.spread.offset < WATER_SPEED * gather.dt * gather.shape[2])
        self._shots = reached if reached.sum() >= _MEASURED_TRACES else usable
        some = np.sort(gather.spread.geometry.spread_sample(self._shots, _MEASURED_TRACES))
        sample = gather.sample(self._names, some)[0]
        self._places = torch.linspace(0, 1, gather.shape[1], device=gather.device)
        self.sizes = sample.new_tensor([tensor_rms(each) or 1.0 for each in sample])[:, None, None]
        self._sample, self._sampled = sample / self.sizes, self._places[some % gather.shape[1]]
        self._direct, self._early = gather.spread.direct_times(gather.rays(model)), 1.0
        # With P, the mask takes what rough taps leave of a weak leak.
        self._set_step(tap_step(self._sample[1:], gather.dt, ROUGH if gather.alive("p") else FINE))

    def _set_step(self, step: int) -> None:
        gather, self.step = self._gather, step
        self._count, self._longest = fitted_count(-(-gather.shape[2] // step)), round(self._length / gather.dt / step)
        self.pairs = gather.spread.opposite_pairs(self._shots, self._count)

    def fit(self) -> tuple[list[Fit], float]:
        """Each fit in turn, and how far to trust the last. Taps twice as close cost four times as much, or more."""
        fits, trust = self._fit_traces() if self.pairs is None else self._fit_pairs(self.pairs)
        fine = tap_step(self._sample[1:], self._gather.dt, FINE)
        if fine == self.step or -fits[-1].held_out_loss < policy.LEAK_PROVEN_DB:
            return fits, trust
        self._set_step(fine)
        return self.fit()

    def _fit_traces(self) -> tuple[list[Fit], float]:
        gather, usable, parts = self._gather, np.flatnonzero(self._shots), []
        traces = usable[np.linspace(0, len(usable) - 1, min(self._count, len(usable))).round().astype(int)]
        for block in gather.blocks():
            sound = torch.from_numpy(fit_for_leakage(gather, block, self._names[1:], self._length)).to(gather.device)
            data = gather.read(block, [*self._names, *gather.alive("p")])
            geophones = torch.stack([data[name] for name in self._names]) / self.sizes
            shear = [_without_p_waves(geophones * sound, data["p"] * sound)] if "p" in data else []
            here = np.flatnonzero(np.isin(gather.numbered(block), traces))
            coarse = (decimate(each[:, here], self.step) for each in (geophones, *shear))
            parts.append([sound[here, :: self.step], *coarse])
        sound, geophones, *shear = (torch.cat(each, -2) for each in zip(*parts, strict=True))
        fits = fit_filter(geophones, sound, self._places[traces], self._longest, shear[0] if shear else None, None)
        places = to_array(self._sampled)
        apex = float((places[int(self._sample[0].square().sum(1).argmax())] - places.min()) / (np.ptp(places) or 1))
        return fits, policy.leak_trust(-fits[-1].held_out_loss, apex)

    def _fit_pairs(self, pairs: Indices) -> tuple[list[Fit], float]:
        both, good = self._gather.sample(self._names, pairs.ravel())
        first, second = decimate(both / self.sizes, self.step).chunk(2, 1)
        good = unspoilt(good, (self._longest + 1) * self.step)[:, :: self.step]
        sound = torch.from_numpy(np.logical_and(*np.split(good, 2))).to(both.device)
        # A dip or a misplaced node delays one shot of a pair, which leaves the signal's derivative in the difference.
        derivative = (first[0] + second[0]).roll(-1, 1) - (first[0] + second[0]).roll(1, 1)
        fits = fit_filter((first - second) * sound, sound, both.new_zeros(len(sound)), self._longest, None, derivative)
        # Scattered shear makes a filter that holds for shear alone. The first arrivals, which are P waves, tell.
        z, *_ = difference = torch.sub(*(both / self.sizes).chunk(2, 1))
        times = self._times(z.shape[1])
        leak, shared = (
            fits[-1].filter.apply(each[1:], z.new_zeros(len(z)), times, self.step)
            for each in (difference, torch.add(*(both / self.sizes).chunk(2, 1)))
        )
        weights = self._in_first_arrivals(pairs[0], z.shape[1]) * times**2
        found, predicted, unchecked = (float((weights * each).sum()) for each in (z * leak, leak**2, shared**2))
        self._early = policy.leak_in_first_arrivals(found, predicted, unchecked, -fits[-1].held_out_loss)
        # How far it lowers the local power of Z itself, in dB on average.
        z = self._sample[0]
        before, after = (smooth(each.square(), (_LOCAL_SAMPLES,)) for each in (z, z - self.on_sample(fits[-1])))
        floor = 1e-3 * before.median(1, keepdim=True).values + 1e-6 * before.mean() + 1e-20
        in_z = float(10 * ((before + floor) / (after + floor)).log10().mean())
        return fits, policy.paired_leak_trust(-fits[-1].held_out_loss, in_z)

    def _times(self, samples: int) -> Tensor:
        last = self.step * max((self._gather.shape[2] - 1) // self.step, 1)
        return torch.arange(samples, device=self._places.device) / last

    def _in_first_arrivals(self, traces: Indices, samples: int) -> Tensor:
        times = self._gather.dt * torch.arange(samples, device=self._places.device)
        return fade((to_tensor(self._direct.flat[traces], times.device)[:, None] - times) / _FIRST_SECONDS + 2)

    def on_sample(self, fit: Fit) -> Tensor:
        return fit.filter.apply(self._sample[1:], self._sampled, self._times(self._sample.shape[2]), self.step)

    def stage(self, fit: Fit, trust: float) -> Stage:
        """At the full sampling. Traces without positions may be a window of a record, with leak from before it."""
        factors = trust * self.sizes[0] / self.sizes[1:]

        def predict(rows: Rows, data: Components) -> Tensor:
            horizontals = torch.stack([data[name] for name in self._names[1:]]) * factors
            where = horizontals, self._places[rows[1]], self._times(horizontals.shape[2]), self.step
            leak = fit.filter.apply(*where)
            if self.pairs is None:
                leak += unrecorded_share(data["z"] - leak, fit.filter.from_outside(*where))
            elif self._early < 1:
                leak *= 1 - (1 - self._early) * self._in_first_arrivals(self._gather.numbered(rows), leak.shape[1])
            return leak

        return predict


def fit_leakage(gather: ReceiverGather, model: NodeModel, length: float, account: Account) -> Stage | None:
    """With delays of up to `length` seconds."""
    names = gather.alive("x", "y")
    if dead := [name.upper() for name in "xy" if name in gather.raw and name not in names]:
        account.add(unused := f"{' and '.join(dead)} dead or mostly so, and not used")
        warn(unused)
    if not (names and gather.usable("z", *names).any()):
        return None
    leakage = _Leakage(gather, model, names, length)
    if leakage.pairs is not None and leakage.pairs.shape[1] < _FEWEST_PAIRS:
        warn("the live shots lie along one azimuth, so leakage cannot be told from P waves; none is removed")
        record_leak(account, "no leak filter", no_curve(), 0.0)
        return None
    fits, trust = leakage.fit()
    stage, report = leakage.stage(fits[-1], trust), describe(fits[-1], trust, gather.dt * leakage.step)

    # Without pairs, scattered shear on the horizontals may predict the signal too.
    if (size := trust * tensor_rms(leakage.on_sample(fits[-1]))) ** 2 > policy.MOST_LEAK:
        warn(f"the horizontals predict {size**2:.0%} of Z's energy, which no leak can hold, so none is removed")
        size, report = 0.0, "no filter, since it would take signal"
    elif size and leakage.pairs is None and gather.alive("p") and model.calibrated_on == ECHO:
        before, after = (near_patch(each, ["z", "p"], model).unexplained for each in (gather, gather.less(stage)))
        if before < after:
            size, report = 0.0, f"{report}; but cross-ghosting shows that it takes signal, so it is not used"
    z, *horizontals = to_array(leakage.sizes).ravel() * np.array([gather.scales[name] for name in ("z", *names)])
    curve = np.array([(0.0, 0.0)] + [(each.training_loss, each.held_out_loss) for each in fits]).T
    record_leak(account, report, curve, leakage_angle(size * z, horizontals))
    return stage if size else None
