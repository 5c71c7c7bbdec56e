"""The HPAS framework of Cong et al.: learn what shear looks like from the horizontals, and remove it from Z."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import ObnshearError
from obnshear.gather import Array, Separation, joined, rms
from obnshear.io.model import Model
from obnshear.nets.crops import apply_in_tiles, apply_symmetric, random_crops, random_index, random_mirror
from obnshear.nets.networks import build, to_model, to_network, untrained
from obnshear.nets.training import History, Schedule, train
from obnshear.params import Compute
from obnshear.screening.flaws import set_aside
from obnshear.screening.gathers import ScreenedGather
from obnshear.screening.volumes import ScreenedVolume
from obnshear.slow.moveout import slow_waves
from obnshear.slow.settings import HpasSettings, RadonSettings
from obnshear.transforms.dependence import correlation, mutual_information
from obnshear.transforms.resample import decimate, decimation, interpolate
from obnshear.transforms.smooth import smooth
from obnshear.volume import Volume, spread

PROGRAM = "sfhpas"
_CROP, _BATCH = (64, 64), 6
_TILE, _OVERLAP = (256, 1024), 48
_BALANCE_SECONDS = 1.0
_TRAINING_SAMPLES, _CHECKED_SAMPLES = 2**24, 2**17
_APEX_TRACES, _APEX_SECONDS = 24, 0.16
_FEWEST_SAMPLES_FOR_SPEED = 50_000
_ROUNDS = 6
_EPOCHS, _DECAY_EPOCHS, _DECAY = 200, 40, 0.3

TrainingGather = tuple[Array, list[Array], Array]
"""Z, its horizontals, and its offsets."""


@dataclass
class _Example:
    """One gather as the network sees it. `signal` is the best estimate so far, and `shear` the training noise."""

    z: Tensor
    signal: Tensor
    shear: list[Tensor]
    near_shear: Tensor
    slow_part: Callable[[Tensor], Tensor]


def _gain(z: Tensor, dt: float, balance: float) -> Tensor:
    """To unit RMS: at each time if `balance` gives a smoothing length, otherwise overall."""
    power = smooth(z.square().mean(0), (balance / dt,)) if balance else z.square().mean()
    return (power + 1e-6 * power.max() + 1e-30).rsqrt()


def match_moments(shear: Tensor, leak: Tensor) -> Tensor:
    """Equation 10."""
    deviation = shear - shear.mean()
    return deviation * (leak.var(correction=0) / deviation.square().mean().clamp(min=1e-30)).sqrt() + leak.mean()


def _without_p_waves(horizontal: Tensor, signal: Tensor) -> Tensor:
    """Take out the multiple of Z's signal that a horizontal holds. It follows the angle, so it is local."""
    radii = 6, signal.shape[1] / 6
    return horizontal - signal * smooth(horizontal * signal, radii) / (smooth(signal.square(), radii) + 1e-3)


def _near_shear(slow: Tensor, fast: Tensor, dt: float) -> Tensor:
    """1 where slow flanks lie near, so that a flat event may be their apex; 0 elsewhere, as on the direct arrival."""
    slow_power, fast_power = smooth(torch.stack([slow, fast]).square(), (_APEX_TRACES, _APEX_SECONDS / dt))
    return (12 * slow_power / (slow_power + fast_power + 1e-20) - 0.3).clamp(0, 1)


def _usable(data: Array) -> bool:
    return bool(data.any() and np.isfinite(data).all())


def _prepare(gather: TrainingGather, scaling: dict, settings: HpasSettings, device: torch.device) -> _Example:
    dt, step, radon = scaling["dt"], scaling["step"], RadonSettings(vcut=settings.vcut, vmin=settings.vmin)
    z, *horizontals = (to_tensor(each, device, rms(gather[0])) for each in (gather[0], *gather[1]))
    z, horizontals = decimate(z, step), [decimate(each, step) for each in horizontals]
    gain = _gain(z, dt * step, scaling["balance"])
    z, offsets = z * gain, gather[2]

    def slow_part(data: Tensor) -> Tensor:
        return slow_waves(data, offsets, dt * step, radon)[0]

    leak = slow_part(z)
    shear = []
    for horizontal in horizontals:
        horizontal = horizontal * gain
        slow = slow_part(horizontal)
        if settings.recipe != "published":
            # The Radon transform misses the flat apexes of shear events, which are just what the network must learn.
            rest = _without_p_waves(horizontal - slow, z - leak)
            slow = slow + rest * _near_shear(slow, horizontal - slow, dt * step)
        shear.append(match_moments(slow, leak))
    return _Example(z, z - leak, shear, _near_shear(leak, z - leak, dt * step), slow_part)


def train_hpas(
    vertical: Volume, horizontals: Sequence[Volume], offsets: Array, dt: float, settings: HpasSettings
) -> Model:
    published = settings.recipe == "published"
    with computing(settings) as device:
        scaling, examples = {"dt": dt, "step": 0, "balance": 0.0 if published else _BALANCE_SECONDS}, []
        count, traces, samples = vertical.shape
        screened, *others = (ScreenedVolume(each, dt) for each in (vertical, *horizontals))
        for number in spread(count, min(settings.ntrain, _TRAINING_SAMPLES // (traces * samples))):
            live = [each[number] for each in others if _usable(each.raw[number])]
            if live and _usable(vertical[number]):
                z = screened[number]
                scaling["step"] = scaling["step"] or (
                    1 if published else decimation(to_tensor(z, device, rms(z)), 1e-3)
                )
                examples.append(_prepare((z, live, offsets[number]), scaling, settings, device))
        if not examples:
            raise ObnshearError("no gather has both a live Z and a live horizontal; expected something to train on")
        checks = _assumptions(examples)
        architecture: dict = {"kind": "unet", "width": settings.width or 16, "levels": 3, "batch_norm": False}
        if published:
            architecture = {"kind": "dncnn", "width": settings.width or 64, "depth": settings.depth}
        network = build(architecture).to(device) if published else untrained(architecture, device)
        histories = (_train_as_published if published else _train_on_estimates)(network, examples, settings, device)
        steps = sum(each.last_step for each in histories)
        report = f"{settings.recipe} recipe, {steps} steps on {len(examples)} gathers; {checks}"
        counts = {"Z": screened.counts, "the horizontals": sum((each.counts for each in others), Counter())}
        return to_model(PROGRAM, network, architecture, scaling, histories, joined(set_aside(counts), report))


def _assumptions(examples: list[_Example]) -> str:
    """Tables 3 and 4 of the paper: both noises should have no mean, and be independent of the signal."""
    stride = 1 + sum(each.z.numel() for each in examples) // _CHECKED_SAMPLES
    signal, leak, shear = (
        torch.cat([each.flatten()[::stride] for each in parts]).cpu().numpy()
        for parts in zip(*((each.signal, each.z - each.signal, each.shear[0]) for each in examples), strict=True)
    )
    return "; ".join(
        f"{name} has mean {noise.mean():.1e} of Z's RMS, and with the signal correlation "
        f"{correlation(signal, noise):.3f} and "
        f"mutual information {mutual_information(signal, noise):.3f}"
        for name, noise in (("the leak", leak), ("the training noise", shear))
    )


def _train_as_published(
    network: nn.Module, examples: list[_Example], settings: HpasSettings, device: torch.device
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
    network: nn.Module, examples: list[_Example], settings: HpasSettings, device: torch.device
) -> list[History]:
    """Add shear, randomly placed, signed and scaled, to the estimated signal; then estimate anew and go on."""

    def crop(data: Tensor) -> Tensor:
        return random_mirror(random_crops(data, _CROP, 1)[0])

    def pair() -> Tensor:
        example = examples[random_index(len(examples))]
        first, second = (crop(example.shear[random_index(len(example.shear))]) for _ in range(2))
        angle, level = float(torch.rand(())) * np.pi / 2, float(torch.rand(())) * 1.6
        noise = level * (np.cos(angle) * first + np.sin(angle) * second)
        return torch.stack([crop(example.signal) + noise, noise])

    def loss() -> Tensor:
        batch = torch.stack([pair() for _ in range(_BATCH)])
        return (network(batch[:, :1]) - batch[:, 1:]).square().mean()

    # The faster optimiser memorises a small gather before it learns what shear looks like.
    orthogonal = 5 if sum(each.z.numel() for each in examples) >= _FEWEST_SAMPLES_FOR_SPEED else 0
    histories = []
    for turn in range(_ROUNDS):
        schedule = Schedule(
            -(-(settings.niter or 900) // _ROUNDS),
            (settings.lr or 4e-3) * (1 - turn / _ROUNDS),
            checks=8,
            orthogonal=orthogonal,
        )
        histories.append(train(network, loss, None, schedule, device))
        for example in examples if turn + 1 < _ROUNDS else ():
            example.signal = example.z - example.near_shear * _predict(network, example.z, symmetric=True)
            # Shear that the network missed would be taught as signal, and grow from round to round.
            example.signal -= example.slow_part(example.signal)
    return histories


def _predict(network: nn.Module, z: Tensor, symmetric: bool) -> Tensor:
    """A network trained with random signs and flips is averaged over them."""
    if not symmetric:
        return apply_in_tiles(network, z[None], _TILE, _OVERLAP)
    return apply_symmetric(network, z, _TILE, _OVERLAP)


def apply_hpas(model: Model, z: Array, settings: Compute) -> Separation:
    screened = ScreenedGather(z, {}, model.scaling["dt"])
    step, balance, scale = model.scaling["step"], model.scaling["balance"], rms(screened.main)
    with computing(settings) as device:
        data = decimate(to_tensor(screened.main, device, scale), step)
        gain = _gain(data, model.scaling["dt"] * step, balance)
        noise = _predict(to_network(model, device), data * gain, symmetric=model.architecture["kind"] == "unet") / gain
        return screened.separate(to_array(interpolate(noise, step, z.shape[1]), scale))
