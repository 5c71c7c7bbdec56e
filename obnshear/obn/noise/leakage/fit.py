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
from obnshear.obn.noise.leakage.adaptive import adaptive_leak, fitted_traces, leakage_angle, tap_step
from obnshear.obn.noise.leakage.leftover import leftover_leak
from obnshear.obn.noise.leakage.steady import learn_leak
from obnshear.screening.flaws import Mask, unspoilt
from obnshear.traces import Array
from obnshear.transforms.fourier import irfftn
from obnshear.transforms.localfk import t_gain
from obnshear.transforms.resample import power_of
from obnshear.transforms.smooth import smooth
from obnshear.volume import Volume

_DIPS, _FREQUENCIES = 64, 40  # that P waves are resolved into
_SHARE_RADII = 8, 32
_MEASURED_TRACES = 256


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


def _learnt_from(
    gather: ReceiverGather, names: list[str], traces: Indices, sizes: Tensor, length: float
) -> list[Tensor]:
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


def _fit_adaptive(gather: ReceiverGather, names: list[str], length: float, account: Account) -> Stage | None:
    # The sizes and the bandwidth, from traces all along the line.
    usable = np.flatnonzero(gather.usable("z") & np.any([gather.usable(name) for name in names], 0))
    if not len(usable):
        account.add("no trace is live in both Z and a horizontal")
        return None
    some = usable[:: -(-len(usable) // _MEASURED_TRACES)]
    sample = gather.sample(["z", *names], some)[0]
    sizes = sample.new_tensor([tensor_rms(each) or 1.0 for each in sample])[:, None, None]
    step, places = tap_step(sample[1:] / sizes[1:], gather.dt), torch.linspace(0, 1, gather.shape[1]).to(gather.device)

    traces = fitted_traces(usable, -(-gather.shape[2] // step))
    sound, geophones, *shear = _learnt_from(gather, names, traces, sizes, length)
    apex = float(places[some[int(sample[0].square().sum(1).argmax())]])
    leak = adaptive_leak(geophones, shear[0] if shear else None, sound, places[traces], apex, gather.dt, step, length)

    def stage(rows: Rows, data: Components) -> Tensor:
        geophones = torch.stack([data[name] for name in ("z", *names)]) / sizes
        return leak.predict(geophones, places[rows[1]]) * sizes[0]

    share = tensor_rms(leak.predict(sample / sizes, places[some])) ** 2
    if share > policy.MOST_LEAK:
        warn(
            f"the horizontals predict {share:.0%} of Z's energy, which no leak can hold, so none is removed; "
            "sx= and sy= let a node tell leakage from scattered signal"
        )
        record_leak(account, "no filter, since it would take signal", leak.curve, 0.0)
        return None
    z, *horizontals = (float(size) * gather.scales[name] for name, size in zip(("z", *names), sizes, strict=True))
    record_leak(account, leak.report, leak.curve, leakage_angle(share**0.5 * z, horizontals))
    return stage if leak.trust else None


def fit_leakage(gather: ReceiverGather, length: float, account: Account) -> Stage | None:
    """With delays of up to `length` seconds."""
    names = gather.alive("x", "y")
    if dead := [name.upper() for name in "xy" if name in gather.raw and name not in names]:
        account.add(f"{' and '.join(dead)} dead or mostly so, and not used")
    if not names:
        return None
    if not gather.spread.with_positions(gather.usable("z")).any():
        return _fit_adaptive(gather, names, length, account)
    steady = learn_leak(gather, names, length)
    record_leak(account, steady.report, steady.curve, steady.angle)
    return None if steady.taps is None else lambda _, data: steady.predict(data)
