"""The two-step U-Net subtraction of Chen et al. (2024), as published and with the signal protected."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from obnshear.nets.answers import apply_to_gather, without_faint
from obnshear.nets.crops import random_crops
from obnshear.nets.networks import untrained
from obnshear.nets.plainunet import UNet
from obnshear.nets.training import History, Schedule, constant, in_rounds, train
from obnshear.obn.noise.baselines.linear import LinearLayer
from obnshear.obn.settings import SubtractSettings
from obnshear.traces import Array
from obnshear.transforms.resample import decimate, decimation, interpolate
from obnshear.transforms.smooth import smooth

_PUBLISHED_STEPS, _PUBLISHED_RATE = 500, 1e-3
_PROTECTED_STEPS, _PROTECTED_RATE = 600, 5e-3
_CROP, _BATCH = (32, 64), 8
_TILE, _OVERLAP = (256, 1024), 32
_BLOCK = 32, 24  # traces and samples that are held out together
_HELD_OUT_ONE_IN = 5
_ROUNDS = 10
_PUBLISHED_UNIT = 16  # four halvings
_FAIR_GAP = 1.5  # training blocks may gain this many times the decibels of held-out ones
_REWEIGHTINGS, _PATIENCE, _PROGRESS_DB = 2, 2, 0.1
_OUTPUT_SCALE = 0.25  # slows the network down, so that its first steps do not undo the linear layer's fit
_PROVEN_DB = 1.5  # a network finds up to 1 dB of P energy to predict in a gather without leakage
_FAINT = 0.2  # an unproven prediction counts half where it has this share of the power that is left

_Outcome = tuple[Tensor, str, list[History]]


def unet_leak(
    z: Tensor, horizontals: dict[str, Tensor], live: Tensor, dt: float, settings: SubtractSettings
) -> tuple[Tensor, str, Array]:
    """Equations 5 to 8: train on one horizontal, then on the other against what is left."""
    if settings.order == "auto":
        order = sorted(horizontals, key=lambda name: -_coherent_energy(z, horizontals[name]))
    else:
        order = [name for name in settings.order if name in horizontals]
    ordered = [horizontals[name] for name in order]
    if settings.recipe == "published":
        leak, report, histories = _published(z, ordered, live, settings)
    else:
        leak, report, histories = _protected(z, ordered, live, dt, settings)
    curve = np.concatenate([history.curve for history in histories], 1)
    return leak, f"{settings.recipe} U-Net on {' then '.join(order)}, {report}", curve


def _coherent_energy(z: Tensor, horizontal: Tensor) -> float:
    """The energy of Z that one filter of this horizontal explains, both being balanced by the envelope of Z."""
    gain = 1 / _envelope(z)
    z_spectrum, spectrum = torch.fft.rfft(z * gain), torch.fft.rfft(horizontal * gain)
    cross = smooth(torch.view_as_real((z_spectrum * spectrum.conj()).sum(0)).T, (8,))
    power = smooth(spectrum.abs().square().sum(0), (8,))
    return float((cross.square().sum(0) / (power + 1e-6 * power.max() + 1e-30)).sum())


def _envelope(data: Tensor) -> Tensor:
    """The local RMS, kept above zero so that it can divide."""
    power = smooth(data.square(), (6, 24))
    return (power + 1e-3 * power.mean(0) + 1e-7 * power.mean() + 1e-30).sqrt()


def _published(z: Tensor, horizontals: list[Tensor], live: Tensor, settings: SubtractSettings) -> _Outcome:
    """Z ≈ f₁(H₁) + f₂(H₂), with each U-Net f trained once, on what the one before it leaves."""
    schedule = Schedule(
        settings.niter or _PUBLISHED_STEPS,
        settings.lr or _PUBLISHED_RATE,
        settings.decay,
        constant,
        checks=50,
        clip=None,
    )
    leak, histories = torch.zeros_like(z), []
    for horizontal in horizontals:
        part, history = _fit_whole_gather(z - leak, horizontal, settings.width, schedule)
        leak += part * live
        histories.append(history)
    return leak, f"{schedule.steps} steps each", histories


def _fit_whole_gather(z: Tensor, horizontal: Tensor, width: int, schedule: Schedule) -> tuple[Tensor, History]:
    """Equation 5: minimise |Z − f(X)|², with both padded by zeros all round and then scaled to between 0 and 1."""
    traces, samples = (-size % _PUBLISHED_UNIT for size in z.shape)
    padding = samples // 2, samples - samples // 2, traces // 2, traces - traces // 2
    z, horizontal = F.pad(z, padding), F.pad(horizontal, padding)
    source, target = ((each - each.min()) / (each.max() - each.min()).clamp(min=1e-30) for each in (horizontal, z))
    model = UNet(width).to(z.device)

    def predict() -> Tensor:
        # Small values riding on an offset of one half would be lost in 16 bits.
        with torch.autocast(z.device.type, enabled=False):
            return model(source[None, None])[0, 0]

    history = train(model, lambda: (predict() - target).square().mean(), None, schedule, z.device)
    with torch.no_grad():
        model.train()  # the batch is the whole gather, so its own statistics are the ones trained with
        return F.pad(predict() * (z.max() - z.min()) + z.min(), [-each for each in padding]), history


def _protected(z: Tensor, horizontals: list[Tensor], live: Tensor, dt: float, settings: SubtractSettings) -> _Outcome:
    """Z ≈ Σ (h * H + f(H)) over the horizontals H, with f a U-Net and h a linear layer beside it.

    The two steps are repeated in short rounds, so that each part can give back what belongs to another.
    """
    step = decimation(torch.stack(horizontals), 1e-3)
    target, sources = decimate(z, step), decimate(torch.stack(horizontals), step)
    loss = _HeldOutLoss(target, live[:, ::step])
    layer = LinearLayer(sources, round(settings.longest_delay / (dt * step)))
    nets = [_LeakNet(each, loss, settings.width) for each in sources]
    rounds, histories, losses = in_rounds(settings.niter or _PROTECTED_STEPS, _ROUNDS), [], [0.0]
    linear = learnt = torch.zeros_like(target)
    best: list[Tensor] = []  # the linear layer's taps so far, which a new fit must beat
    for turn, steps in enumerate(rounds):
        # The linear layer is solved for, since gradient steps would take thousands to learn a ringing filter.
        for _ in range(_REWEIGHTINGS if turn else 2 * _REWEIGHTINGS):
            left = target - learnt
            trials = [*best, *layer.fits(left, left - linear, loss.weights)]
            best = [min(trials, key=lambda taps: float(loss.held_out(left - layer.leak(taps) * loss.live)))]
            linear = layer.leak(best[0]) * loss.live

        # Equations 5 and 7, each on what the rest leave.
        rate = (settings.lr or _PROTECTED_RATE) * (1 - turn / len(rounds))
        for net in nets:
            others = linear + sum(other.leak for other in nets if other is not net)
            histories.append(net.fit(target - others, Schedule(steps, rate, settings.decay, checks=1)))
        learnt = torch.stack([net.leak for net in nets]).sum(0)
        losses.append(float(loss.held_out(target - linear - learnt)))
        if not settings.niter and turn >= _PATIENCE and losses[-1 - _PATIENCE] - losses[-1] < _PROGRESS_DB:
            break

    # Unless the networks prove a leak of their own, what they faintly predict is mostly P energy on the horizontals.
    alone = -float(loss.held_out(target - linear))
    if -losses[-1] - alone < _PROVEN_DB:
        learnt = without_faint(learnt, target - linear, dt * step, _FAINT)

    # Back to the full sampling, if the gain proves a leak.
    gain = -float(loss.held_out(target - linear - learnt))
    if gain < _PROVEN_DB:
        return torch.zeros_like(z), f"not applied, since its held-out improvement {gain:.2f} dB is too small", histories
    kept = sum(history.kept_step for history in histories)
    report = f"{kept} of {steps * len(histories)} steps kept, "
    report += f"held-out improvement {gain:.2f} dB, {alone:.2f} from its linear layer"
    leak = layer.fine_leak(best[0], torch.stack(horizontals), step) + interpolate(learnt, step, z.shape[1])
    return leak, report, histories


class _HeldOutLoss:
    """Splits a gather into blocks for training and blocks for judging, and weights by the inverse residual power."""

    def __init__(self, z: Tensor, live: Tensor) -> None:
        trace, time = (
            torch.arange(size, device=z.device) // block for size, block in zip(z.shape, _BLOCK, strict=True)
        )
        held_out = (2 * trace[:, None] + time) % _HELD_OUT_ONE_IN == 1
        self.live, self._training, self._held_out = live, live & ~held_out, live & held_out
        self._floor = 1e-3 * _envelope(z).square()
        self._untouched = self._level(z, self._training), self._level(z, self._held_out)

    def _variance(self, residual: Tensor, where: Tensor) -> Tensor:
        """From the samples in `where` alone, so that a good fit next door cannot pass for one here."""
        with torch.autocast(residual.device.type, enabled=False):
            power, share = smooth(torch.stack([residual.square() * where, where.float()]), (4, 12))
        return power / share.clamp(min=1e-6) + self._floor

    def weights(self, residual: Tensor) -> Tensor:
        return self._training / self._variance(residual, self._training)

    def _level(self, residual: Tensor, where: Tensor) -> Tensor:
        return (10 * torch.log10(self._variance(residual, where)) * where).sum() / where.sum().clamp(min=1)

    def held_out(self, residual: Tensor) -> Tensor:
        """The mean local power in dB, relative to removing nothing.

        Blocks differ, but if the training ones gain far more than the held-out ones, the excess is memorised signal
        and counts as a loss.
        """
        training = self._level(residual, self._training) - self._untouched[0]
        held_out = self._level(residual, self._held_out) - self._untouched[1]
        return held_out + (_FAIR_GAP * held_out - training).clamp(min=0)


class _LeakNet:
    """A U-Net on one balanced horizontal. Like a leak, it changes sign with its source and knows no left or right."""

    def __init__(self, horizontal: Tensor, loss: _HeldOutLoss, width: int) -> None:
        self._envelope, self._loss = _envelope(horizontal), loss
        self._source = horizontal / self._envelope
        self._model = untrained({"kind": "unet", "width": width}, horizontal.device)
        nn.init.zeros_(self._model.get_parameter("last.bias"))
        self.leak = torch.zeros_like(horizontal)

    def _predict(self) -> Tensor:
        return (
            _OUTPUT_SCALE
            * apply_to_gather(self._model, self._source, _TILE, _OVERLAP, mirrored=True)
            * self._envelope
            * self._loss.live
        )

    def fit(self, target: Tensor, schedule: Schedule) -> History:
        """Minimise Σ w (target − e f(H / e))², with e the envelope of H and w the inverse local residual power."""
        weights = self._loss.weights(target - self.leak) * self._envelope.square()
        planes = torch.stack([self._source, target / self._envelope, weights])

        def batch_loss() -> Tensor:
            first, second = (random_crops(planes, _CROP, _BATCH // 2) for _ in range(2))
            # A leak is the same with the traces reversed. P waves are not, and could be told by their dip.
            first, second = (torch.cat([each, each.flip(2)]) for each in (first, second))
            # Leakage is linear, so a random blend of two crops is as good an example, and one that cannot be memorised.
            angle = (2 * torch.pi * torch.rand(_BATCH, 1, 1)).to(target.device)
            source, label = (angle.cos() * first[:, plane] + angle.sin() * second[:, plane] for plane in (0, 1))
            # Weights are inverse variances, and the variances add: 1 / w = cos² / w₁ + sin² / w₂.
            weight = first[:, 2] * second[:, 2]
            weight /= angle.cos().square() * second[:, 2] + angle.sin().square() * first[:, 2] + 1e-20
            return (weight * (_OUTPUT_SCALE * self._model(source[:, None])[:, 0] - label).square()).mean()

        history = train(
            self._model, batch_loss, lambda: self._loss.held_out(target - self._predict()), schedule, target.device
        )
        self.leak = self._predict() if history.kept_step else self.leak
        return history
