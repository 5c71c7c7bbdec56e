"""The leakage stage: one steady filter from pairs of opposite shots, or else the simplest that the traces support."""

import numpy as np
import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.device import masked, tensor_rms, to_array
from obnshear.errors import warn
from obnshear.obn import policy
from obnshear.obn.gather import Components, ReceiverGather, Stage
from obnshear.obn.geometry import Indices, Rows
from obnshear.obn.model import WATER_SPEED
from obnshear.obn.noise.leakage.adaptive import (
    describe,
    fit_filter,
    fitted_count,
    leakage_angle,
    tap_step,
    unrecorded_share,
)
from obnshear.obn.noise.leakage.leftover import leftover_leak
from obnshear.screening.flaws import Mask, unspoilt
from obnshear.traces import Array, no_curve
from obnshear.transforms.fourier import irfftn
from obnshear.transforms.localfk import t_gain
from obnshear.transforms.resample import decimate, power_of
from obnshear.transforms.smooth import smooth
from obnshear.volume import Volume

_DIPS, _FREQUENCIES = 64, 40  # that P waves are resolved into
_SHARE_RADII = 8, 32
_MEASURED_TRACES, _LOCAL_SAMPLES = 256, 20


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


def _on_traces(gather: ReceiverGather, names: list[str], traces: Indices, sizes: Tensor, length: float) -> list[Tensor]:
    """Of those `traces`: where to learn; Z and the horizontals; and with a hydrophone, those without their P waves."""
    parts = []
    for block in gather.blocks():
        sound = torch.from_numpy(fit_for_leakage(gather, block, names, length)).to(gather.device)
        data = gather.read(block, ["z", *names, *gather.alive("p")])
        geophones = torch.stack([data[name] for name in ("z", *names)]) / sizes
        shear = [_without_p_waves(geophones * sound, data["p"] * sound)] if "p" in data else []
        here = np.flatnonzero(np.isin(gather.numbered(block), traces))
        parts.append([each[..., here, :] for each in (sound, geophones, *shear)])
    return [torch.cat(each, -2) for each in zip(*parts, strict=True)]


def _improvement(z: Tensor, leak: Tensor) -> float:
    """How far the `leak` lowers Z's local power, in dB on average."""
    before, after = (smooth(each.square(), (_LOCAL_SAMPLES,)) for each in (z, z - leak))
    floor = 1e-3 * before.median(1, keepdim=True).values + 1e-6 * before.mean() + 1e-20
    return float(10 * ((before + floor) / (after + floor)).log10().mean())


def fit_leakage(gather: ReceiverGather, length: float, account: Account) -> Stage | None:
    """With delays of up to `length` seconds."""
    names = gather.alive("x", "y")
    if dead := [name.upper() for name in "xy" if name in gather.raw and name not in names]:
        account.add(f"{' and '.join(dead)} dead or mostly so, and not used")
    usable = gather.usable("z", *names)
    if not (names and usable.any()):
        return None

    # The sizes and the bandwidth, from shots whose direct wave arrives within the record if there are enough of those.
    reached = usable & (gather.spread.offset < WATER_SPEED * gather.dt * gather.shape[2])
    shots = reached if reached.sum() >= _MEASURED_TRACES else usable
    some = np.sort(gather.spread.geometry.spread_sample(shots, _MEASURED_TRACES))
    sample = gather.sample(["z", *names], some)[0]
    sizes = sample.new_tensor([tensor_rms(each) or 1.0 for each in sample])[:, None, None]
    sample, places = sample / sizes, torch.linspace(0, 1, gather.shape[1]).to(gather.device)
    step = tap_step(sample[1:], gather.dt)
    count, longest = fitted_count(-(-gather.shape[2] // step)), round(length / (gather.dt * step))

    def leak_in(horizontals: Tensor, at: Tensor, outside: bool = False) -> Tensor:
        times = torch.arange(horizontals.shape[2], device=at.device) / (step * max((gather.shape[2] - 1) // step, 1))
        return (fits[-1].filter.from_outside if outside else fits[-1].filter.apply)(horizontals, at, times, step)

    # The fit, at that bandwidth: on differences between opposite shots, or if none are known, on the traces themselves.
    pairs = gather.spread.opposite_pairs(shots, count)
    if pairs is None:
        traces = np.flatnonzero(usable)[np.linspace(0, usable.sum() - 1, min(count, usable.sum())).round().astype(int)]
        sound, *data = _on_traces(gather, names, traces, sizes, length)
        geophones, shear = (*(decimate(each, step) for each in data), None)[:2]
        fits = fit_filter(geophones, sound[:, ::step], places[traces], longest, shear, None)
        trust = policy.leak_trust(-fits[-1].held_out_loss, float(places[some[int(sample[0].square().sum(1).argmax())]]))
    elif pairs.shape[1] < policy.FEWEST_PICKS // 2:
        warn("the live shots lie along one azimuth, so leakage cannot be told from P waves; none is removed")
        record_leak(account, "no leak filter", no_curve(), 0.0)
        return None
    else:
        both, good = gather.sample(["z", *names], pairs.ravel())
        first, second = decimate(both / sizes, step).chunk(2, 1)
        good = np.logical_and(*np.split(unspoilt(good, round(length / gather.dt) + step)[:, ::step], 2))
        # A dip or a misplaced node delays one shot of a pair, which leaves the signal's derivative in the difference.
        derivative = (first[0] + second[0]).roll(-1, 1) - (first[0] + second[0]).roll(1, 1)
        sound, anywhere = torch.from_numpy(good).to(gather.device), sample.new_zeros(len(good))
        fits = fit_filter((first - second) * sound, sound, anywhere, longest, None, derivative)
        in_z = _improvement(sample[0], leak_in(sample[1:], places[some % len(places)]))
        trust = policy.paired_leak_trust(-fits[-1].held_out_loss, in_z)

    # Apply it at the full sampling, as far as it is trusted.
    def stage(rows: Rows, data: Components) -> Tensor:
        horizontals, at = torch.stack([data[name] for name in names]) / sizes[1:], places[rows[1]]
        leak, unseen = (trust * sizes[0] * leak_in(horizontals, at, outside) for outside in (False, True))
        return leak + unrecorded_share(data["z"] - leak, unseen)

    size, report = (
        trust * tensor_rms(leak_in(sample[1:], places[some % len(places)])),
        describe(fits[-1], trust, gather.dt * step),
    )
    if size**2 > policy.MOST_LEAK:
        warn(f"the horizontals predict {size**2:.0%} of Z's energy, which no leak can hold, so none is removed")
        size, report = 0.0, "no filter, since it would take signal"
    z, *horizontals = (float(each) * gather.scales[name] for name, each in zip(("z", *names), sizes, strict=True))
    curve = np.array([(0.0, 0.0)] + [(each.training_loss, each.held_out_loss) for each in fits]).T
    record_leak(account, report, curve, leakage_angle(size * z, horizontals))
    return stage if size else None
