"""HPAS as published, and for shear that is slower than `vcut`.

With z = x + n, and s the horizontals' shear matched to the moments of the leak n, a network f minimises

    as published:  |(z + s) − f(z + s) − (z − s)|²
    by default:    |f(x̂ + s) − s|², with x̂ the estimate of the signal so far

and f(z) is then the noise in Z. By default a second pass adds to it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from obnshear.device import to_tensor
from obnshear.io.header import usual_step
from obnshear.io.modelfile import Model
from obnshear.nets.answers import FAINT, apply_to_gather, noise_to_signal, without_faint
from obnshear.nets.crops import random_index
from obnshear.nets.networks import build, to_network, untrained
from obnshear.nets.training import History, Schedule, in_rounds, train
from obnshear.slow.examples import Example, Trained, TrainingGather, prepare, random_pair, unit_gain, without_shear
from obnshear.slow.settings import HpasSettings, RadonSettings
from obnshear.slow.taup import slow_waves
from obnshear.traces import Array, rms
from obnshear.transforms.dependence import correlation, mutual_information
from obnshear.transforms.resample import decimate, decimation, interpolate

_STEPS, _BATCH = 800, 2
_FANS = 0.25, 0.6, 1.15  # the slopes that the network's input is split at, as shares of the cut's
_TILE, _OVERLAP = (256, 1024), 48
_BALANCE_SECONDS = 1.0
_AGAIN = 0.2  # a second pass counts half where the first found this share of the signal's power
_CHECKED_SAMPLES = 2**17
_FEW_SAMPLES = 50_000
_EPOCHS, _DECAY_EPOCHS, _DECAY = 200, 40, 0.3


class _Pace(NamedTuple):
    rounds: int
    rate: float
    eigenbasis: float
    care: float


# At the fast pace a network memorises a small gather, leftover apexes and all, before it learns what shear looks like.
_FAST, _SLOW = _Pace(4, 5e-3, eigenbasis=5, care=0.1), _Pace(8, 4e-3, eigenbasis=0, care=1)


def slow_share(gather: TrainingGather, settings: HpasSettings, device: torch.device) -> float:
    """Of the horizontals' energy, with each time balanced. One live trace has no dips, and counts as slow."""
    if gather.z.any(1).sum() < 2:
        return 1.0
    radon, scale = RadonSettings(vcut=settings.vcut, vmin=settings.vmin), max(map(rms, gather.horizontals))
    gain = unit_gain(to_tensor(gather.z, device, rms(gather.z)), gather.dt, _BALANCE_SECONDS)
    whole = torch.stack([to_tensor(each, device, scale) * gain for each in gather.horizontals])
    slow = torch.stack([slow_waves(each, gather.line.along, gather.dt, radon)[0] for each in whole])
    return float(slow.square().sum() / whole.square().sum())


def _architecture(offsets: Array, dt: float, settings: HpasSettings) -> dict:
    if settings.recipe == "published":
        return {"kind": "dncnn", "width": settings.width or 64, "depth": settings.depth}
    cut = usual_step(offsets) / settings.vcut / dt or 1.0  # in samples a trace
    return {"kind": "shear", "width": settings.width or 16, "slopes": [cut * share for share in _FANS]}


def fit(gathers: Iterable[TrainingGather], settings: HpasSettings, device: torch.device) -> Trained:
    published, examples = settings.recipe == "published", list[Example]()
    scaling = {"balance": 0.0} if published else {"balance": _BALANCE_SECONDS, "faint": FAINT, "again": _AGAIN}
    for gather in gathers:
        if not examples:
            step = 1 if published else decimation(to_tensor(gather.z, device, rms(gather.z)), 1e-3)
            scaling |= {"dt": gather.dt, "step": step}
        examples.append(prepare(gather, scaling, settings, device))
    checks = _assumptions(examples)
    architecture = _architecture(gather.line.along[gather.z.any(1)], gather.dt * step, settings)
    network = build(architecture).to(device) if published else untrained(architecture, device)
    histories = (_train_as_published if published else _train_on_estimates)(network, examples, settings, device)
    report = f"for slow shear, {sum(each.last_step for each in histories)} steps on {len(examples)} gathers; {checks}"
    return Trained(network, architecture, scaling, histories, report)


def _assumptions(examples: list[Example]) -> str:
    """Tables 3 and 4 of the paper: both noises should have no mean, and be independent of the signal."""
    stride = 1 + sum(each.z.numel() for each in examples) // _CHECKED_SAMPLES
    signal, leak, shear = (
        torch.cat([each.flatten()[::stride] for each in parts]).cpu().numpy()
        for parts in zip(*((each.z - each.leak, each.leak, each.shear[0]) for each in examples), strict=True)
    )
    return "; ".join(
        f"{name} has mean {noise.mean():.1e} of Z's RMS, and with the signal correlation "
        f"{correlation(signal, noise):.3f} and "
        f"mutual information {mutual_information(signal, noise):.3f}"
        for name, noise in (("the leak", leak), ("the training noise", shear))
    )


def _train_as_published(
    network: nn.Module, examples: list[Example], settings: HpasSettings, device: torch.device
) -> list[History]:
    """Whole gathers, one at a time, from z + s to z - s."""
    pairs = [(each.z, shear) for each in examples for shear in each.shear]
    order: list[int] = []

    def loss() -> Tensor:
        order[:] = order or torch.randperm(len(pairs)).tolist()
        z, shear = pairs[order.pop()]
        return ((z + shear) - network((z + shear)[None, None])[0, 0] - (z - shear)).square().mean()

    steps = (settings.niter or _EPOCHS) * len(pairs)
    schedule = Schedule(
        steps, settings.lr or 1e-3, decay=lambda done: _DECAY ** int(done * _EPOCHS / _DECAY_EPOCHS + 1e-9), clip=None
    )
    return [train(network, loss, None, schedule, device)]


def _train_on_estimates(
    network: nn.Module, examples: list[Example], settings: HpasSettings, device: torch.device
) -> list[History]:
    """Add shear, randomly placed, signed and scaled, to the estimated signal; then estimate anew and go on."""
    pace = _SLOW if sum(each.z.numel() for each in examples) < _FEW_SAMPLES else _FAST

    def loss() -> Tensor:
        batch = torch.stack([random_pair(examples[random_index(len(examples))], pace.care) for _ in range(_BATCH)])
        return (batch[:, 2:] * (network(batch[:, :1]) - batch[:, 1:2]).square()).mean()

    rounds, histories = in_rounds(settings.niter or _STEPS, pace.rounds), []
    for turn, steps in enumerate(rounds):
        rate = (settings.lr or pace.rate) * (1 - turn / len(rounds))
        schedule = Schedule(steps, rate, checks=8, eigenbasis=pace.eigenbasis)
        histories.append(train(network, loss, None, schedule, device))
        for example in examples if turn + 1 < len(rounds) else ():
            noise = apply_to_gather(network, example.z, _TILE, _OVERLAP, mirrored=True)
            signal = example.z - example.near_shear * noise
            # Shear that the network missed would be taught as signal, and grow from round to round.
            example.signal = without_shear(signal - example.slow_part(signal), example.shear)
    return histories


def _two_passes(model: Model, z: Tensor, dt: float) -> Tensor:
    """n = f(z), and then n + f(z − n) r / (r + again), with r the local power of n over that of z − n.

    One pass leaves part of each strong apex. A second takes more of it, and is not needed where there was little.
    """
    network, mirrored = to_network(model, z.device), model.architecture["kind"] != "dncnn"
    noise = apply_to_gather(network, z, _TILE, _OVERLAP, mirrored)
    if again := model.scaling.get("again"):
        left = apply_to_gather(network, z - noise, _TILE, _OVERLAP, mirrored)
        noise = noise + left / (1 + again / noise_to_signal(noise, z, dt))
    return without_faint(noise, z, dt, model.scaling.get("faint", 0.0))


def noise(model: Model, z: Tensor) -> Tensor:
    step = model.scaling["step"]
    dt, data = model.scaling["dt"] * step, decimate(z, step)
    gain = unit_gain(data, dt, model.scaling["balance"])
    return interpolate(_two_passes(model, data * gain, dt) / gain, step, z.shape[1])
