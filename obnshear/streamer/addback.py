"""The common-channel stage of Roberts et al.: find the coherent signal that leaked into a noise model.

    signal = f(d),    with f trained to minimise Σ log (local power of d − f(d)) over bands and samples

f predicts each trace of d from the others alone. The signal repeats from shot to shot and the noise does not, so only
the signal can be predicted.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from obnshear.device import CPU, computing, to_array, to_tensor
from obnshear.io.modelfile import Model
from obnshear.nets.answers import apply_in_tiles
from obnshear.nets.bands import cutoffs_for, split_bands
from obnshear.nets.crops import random_index, random_sign, random_window
from obnshear.nets.networks import to_model, to_network, untrained
from obnshear.nets.training import Schedule, patience_for, train
from obnshear.params import Compute
from obnshear.progress import track
from obnshear.screening.flaws import find_flaws, set_aside
from obnshear.screening.working import ScreenedVolume
from obnshear.streamer.settings import BlindTraceSettings
from obnshear.traces import Array, Separation, joined, live_samples, rms, separate
from obnshear.transforms.patches import Patcher
from obnshear.transforms.smooth import smooth
from obnshear.volume import Volume

PROGRAM = "sfbtn"
_CROP, _BATCH = (64, 256), 2
# The network sees further than a crop is wide, and misjudges amplitudes if given more traces than it trained on.
_TILE, _OVERLAP = (_CROP[0], 4096), 12
_BLOCK_SHOTS = 1024
_HELD_OUT_ONE_IN, _HELD_OUT_BATCHES = 8, 8
_BURST_SAMPLES = 24
_FLOOR = 0.03  # of a band's usual power, so that the logarithm does not reward a perfect fit without bound
_TRAINING, _HELD_OUT = 1.0, -1.0
_WEIGHT_DECAY = 5e-3  # a single gather is few enough samples to memorise


def _power_of_two(level: float) -> float:
    """Scaling by this is exact and does not change with a small change of the data, so it keeps the network blind."""
    return 2.0 ** round(math.log2(level)) if level else 1.0


def train_btn(lines: Sequence[Volume], dt: float, settings: BlindTraceSettings) -> Model:
    """Each of `lines` is (channels, shots, time)."""
    with computing(settings) as device:
        # Bursts and noisy traces are what a noise model is made of.
        screened = [ScreenedVolume(line, dt, noise=False) for line in lines]
        architecture = {"kind": "blind_trace", "width": settings.width, "cutoffs": cutoffs_for(dt)}
        network = untrained(architecture, device)

        def crop() -> Tensor:
            """(2, shots, time): the samples, and where they are for training (1), held out (-1) or dead (0)."""
            line = screened[random_index(len(lines))]
            channel, (shots, times) = random_index(line.shape[0]), random_window(line.shape[1:], _CROP)
            data = line[channel, shots, times]
            held_out = (channel + shots.start + np.arange(len(data))) % _HELD_OUT_ONE_IN == 0
            use = torch.from_numpy(live_samples(data) * np.where(held_out, _HELD_OUT, _TRAINING)[:, None]).float()
            planes = torch.stack([random_sign() * to_tensor(data, CPU, rms(data)), use])
            return planes.flip([dim for dim in (1, 2) if random_index(2)])

        def loss(batch: Tensor, side: float) -> Tensor:
            """The log of the local power left in each band: a burst then counts no more than a quiet stretch."""
            data, counted = batch[:, :1], batch[:, 1:] == side
            predicted = network(data)
            with torch.autocast(device.type, enabled=False):
                before, after = (
                    smooth(split_bands(each, cutoffs_for(dt)).square(), (_BURST_SAMPLES,))
                    for each in (data, data - predicted)
                )
                floor = (
                    _FLOOR * before.sqrt().mean((2, 3), keepdim=True).square()
                    + 1e-3 * before.mean((1, 2, 3), keepdim=True)
                    + 1e-12
                )
                decibels = 10 * torch.log10((after + floor) / (before + floor)).mean(1, keepdim=True)
            return (decibels * counted).sum() / counted.sum().clamp(min=1)

        def batch(count: int) -> Tensor:
            return torch.stack([crop() for _ in range(count)])

        def blended() -> Tensor:
            """A blend of two crops is again a coherent signal in random noise, but one that cannot be memorised."""
            first, second = batch(_BATCH), batch(_BATCH)
            angle = torch.pi / 4 * torch.rand(_BATCH, 1, 1)
            use = torch.minimum(first[:, 1], second[:, 1])
            return torch.stack([angle.cos() * first[:, 0] + angle.sin() * second[:, 0], use], 1).to(device)

        fixed = batch(_BATCH * _HELD_OUT_BATCHES).to(device)
        schedule = Schedule(settings.niter, settings.lr, _WEIGHT_DECAY, patience=patience_for(settings.niter, 10))
        history = train(network, lambda: loss(blended(), _TRAINING), lambda: loss(fixed, _HELD_OUT), schedule, device)
        report = f"{history}, held-out improvement {max(-history.curve[1].min(), 0):.2f} dB"
        flaws = set_aside({"the training data": sum((line.counts for line in screened), Counter())})
        return to_model(PROGRAM, network, architecture, {"dt": dt}, [history], joined(flaws, report))


def _coherent(network: nn.Module, gather: Array, dt: float, device: torch.device) -> Array:
    """Flaws are no signal, and so stay in the noise model."""
    gather = find_flaws(gather, dt, noise=False).working_copy(gather)
    scale = _power_of_two(rms(gather))
    return to_array(
        apply_in_tiles(network, to_tensor(gather, device, scale)[None], _TILE, _OVERLAP), scale
    ) * live_samples(gather)


def apply_btn(model: Model, gather: Array, settings: Compute) -> Separation:
    """The signal in one common-channel gather, and the rest."""
    with computing(settings) as device:
        signal = _coherent(to_network(model, device), gather, model.scaling["dt"], device)
        return separate(gather, gather - signal)


def apply_to_line(model: Model, line: Volume, result: Volume, settings: Compute) -> None:
    """Add the signal in `line` to `result`, both (channels, shots, time), in blocks of shots."""
    with computing(settings) as device:
        network, (channels, shots, _) = to_network(model, device), line.shape
        for channel in track(range(channels), channels, "channels"):
            for (block,), weight in Patcher([shots], [_BLOCK_SHOTS], [_BLOCK_SHOTS - _OVERLAP]).tiles():
                where = channel, block, slice(None)
                result[where] = result[where] + weight.numpy()[:, None] * _coherent(
                    network, line[where], model.scaling["dt"], device
                )
