"""The shot-domain stage of Roberts et al.: a U-Net that learns recorded noise against clean shots.

    minimise |f(shot + a record) − a record|² / (a² + 0.1),    then    signal = d − f(d)

Patches of shots and of noise records have unit RMS, and a is a random level. The division makes an error count most
where there is least noise, so that clean signal passes. The signal is then averaged over mirror images and
strengthened, and faint noise is faded (nets/answers.py).
"""

import functools
import math

import torch
from torch import Tensor

from obnshear.device import CPU, computing, to_array, to_tensor
from obnshear.errors import ObnshearError
from obnshear.io.modelfile import Model
from obnshear.nets.answers import FAINT, GATHER_MIRRORS, apply_in_tiles, strengthened_mean, without_faint
from obnshear.nets.bands import cutoffs_for
from obnshear.nets.crops import random_index, random_mirror, random_window
from obnshear.nets.networks import to_model, to_network, untrained
from obnshear.nets.training import Schedule, patience_for, steps_for, train
from obnshear.params import Compute
from obnshear.screening.flaws import set_aside
from obnshear.screening.gathers import ScreenedGather
from obnshear.screening.working import ScreenedVolume
from obnshear.streamer.settings import SwellSettings
from obnshear.traces import Array, Separation, joined, rms
from obnshear.volume import Volume

_CROP, _BATCH = (32, 256), 2
_TILE = 64, 4096  # wider than the crops, since the network errs most at the edges
_UNSTATED_TILE = 32  # traces, for saved models that name no tile
_HELD_OUT_EVERY, _HELD_OUT_BATCHES = 8, 12
_WEAKEST_NOISE_DB, _NOISE_FREE_SHARE = 20.0, 0.15
_SIGNAL_CARE = 0.1  # without noise, an error counts against this share of the signal's power
_LONGEST_GRADIENT = 0.2  # a rare loud burst would otherwise outweigh dozens of batches
_STRENGTH = 0.8
_TRIES, _PLENTY = 200, 2**18


class _Patches:
    """Random patches of a file, in units of their gather's RMS. One gather in eight is held out, if there are eight."""

    def __init__(self, name: str, volume: Volume, size: tuple[int, ...]) -> None:
        self._name, self._volume, self._size = name, volume, size
        self._level = functools.cache(lambda number: rms(volume[number]))

    def draw(self, held_out: bool) -> Tensor:
        count = self._volume.shape[0]
        for attempt in range(_TRIES):
            number = random_index(count)
            misplaced = count >= _HELD_OUT_EVERY and (number % _HELD_OUT_EVERY == _HELD_OUT_EVERY - 1) != held_out
            if (not misplaced or attempt > _TRIES // 2) and self._level(number):
                patch = self._volume[(number, *random_window(self._volume.shape[1:], self._size))]
                return random_mirror(to_tensor(patch, CPU, self._level(number)))
        raise ObnshearError(f"{self._name}: found only dead gathers, expected data to train on")


def train_swellnet(clean: Volume, records: Volume, dt: float, settings: SwellSettings) -> Model:
    with computing(settings) as device:
        # Bursts and swell are what the records are for.
        clean, records = ScreenedVolume(clean, dt), ScreenedVolume(records, dt, noise=False, drift=False)
        size = tuple(map(min, _CROP, clean.shape[1:], records.shape[1:]))
        shots, noises = _Patches("clean", clean, size), _Patches("records", records, size)

        def pair(held_out: bool) -> Tensor:
            kind, share = torch.rand(2).tolist()
            snr = settings.minsnr + share**2 * (_WEAKEST_NOISE_DB - settings.minsnr)
            level = 10 ** (-snr / 20) * (kind > _NOISE_FREE_SHARE)
            noise = level * noises.draw(held_out)
            return torch.stack([shots.draw(held_out) + noise, noise]) / (level**2 + _SIGNAL_CARE) ** 0.5

        def batch(held_out: bool) -> Tensor:
            return torch.stack([pair(held_out) for _ in range(_BATCH)]).to(device)

        def loss(pairs: Tensor) -> Tensor:
            return (network(pairs[:, :1]) - pairs[:, 1:]).square().mean()

        architecture = {"kind": "swell", "width": settings.width, "cutoffs": cutoffs_for(dt)}
        network = untrained(architecture, device)
        fixed = torch.cat([batch(True) for _ in range(_HELD_OUT_BATCHES)])
        steps = steps_for(settings.niter, math.prod(clean.shape) + math.prod(records.shape), _PLENTY)
        patience = patience_for(settings.niter, 10)
        schedule = Schedule(steps, settings.lr, patience=patience, clip=_LONGEST_GRADIENT, eigenbasis=5)
        history = train(network, lambda: loss(batch(False)), lambda: loss(fixed), schedule, device)
        report = f"trained on {clean.shape[0]} shots and {records.shape[0]} noise records, {history}"
        flaws = set_aside({"the clean shots": clean.counts, "the records": records.counts})
        scaling = {"dt": dt, "strength": _STRENGTH, "faint": FAINT, "views": len(GATHER_MIRRORS), "tile": _TILE[0]}
        return to_model("sfswellnet", network, architecture, scaling, [history], joined(flaws, report))


def apply_swellnet(model: Model, shot: Array, settings: Compute) -> Separation:
    with computing(settings) as device:
        screened = ScreenedGather(shot, {}, model.scaling["dt"], noise=False, drift=False)
        shot, scale = screened.main, rms(screened.main)
        network, data = to_network(model, device), to_tensor(shot, device, scale)
        mirrors = GATHER_MIRRORS[: model.scaling.get("views", 2 if model.architecture["kind"] == "swell" else 1)]
        tile = model.scaling.get("tile", _UNSTATED_TILE), _TILE[1]

        def signals(images: list[Tensor]) -> list[Tensor]:
            return [image - apply_in_tiles(network, image[None], tile, overlap=tile[0] // 4) for image in images]

        noise = data - strengthened_mean(signals, data, mirrors, model.scaling.get("strength", 0.0))
        noise = without_faint(noise, data, model.scaling["dt"], model.scaling.get("faint", 0.0))
        return screened.separate(to_array(noise, scale))
