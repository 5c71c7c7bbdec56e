"""Steps 4 to 6 of Gao et al.: train on even against odd traces, and denoise in tiles.

The signal of neighbouring traces is nearly the same and their noise is independent. So the network f that minimises
|f(even traces) − odd traces|² can only learn the signal, and f(cube) is the result. By default that result is
strengthened (nets/answers.py) and corrected by its local spectra (spectra.py).
"""

import functools
import math
import time
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from obnshear.cube.pairs import even_and_odd, halves, hidden_traces, judged_windows, recorrupted, remixed
from obnshear.cube.settings import MrnSettings
from obnshear.cube.spectra import HALF_RESTORED, corrected
from obnshear.cube.tiling import across_dead_traces, denoise_in_tiles
from obnshear.cube.zones import Zones, select_zones, split_axis
from obnshear.device import computing, mixed_precision, to_array, to_tensor
from obnshear.io.modelfile import Model
from obnshear.nets.answers import strengthened_mean
from obnshear.nets.networks import build, to_model, to_network, untrained
from obnshear.nets.training import History, Schedule, constant, in_rounds, steps_for, train
from obnshear.params import Compute, if_given
from obnshear.screening.working import ScreenedVolume
from obnshear.traces import Array, rms
from obnshear.volume import Volume

_BATCH, _PUBLISHED_BATCH = 2, 32
_TILE, _SECTION_TILE, _OVERLAP = (96, 96, 96), (512, 512, 1024), 16
_MIRRORS = (1, ()), (-1, (0, 1, 2)), (1, (0,)), (-1, (1, 2)), (1, (0, 2)), (-1, (1,)), (1, (2,)), (-1, (0, 1))
_EIGHT_VIEW_SAMPLES, _FOUR_VIEW_SAMPLES = 2**20, 2**22  # up to here they cost little beside the training
_STRENGTH = 0.6
_PAIRED_SAMPLES, _PLENTY = 2**19, 2_500_000
_EVEN_ODD_SHARE, _FEWEST_EVEN_ODD_STEPS = 1 / 8, 300  # the rounds can only refine a fair estimate
_EIGENBASIS_RATE, _ROUND_RATE = 8.0, 0.7


def _denoised(network: nn.Module, data: Tensor, views: int, strength: float = 0.0) -> Tensor:
    """The mean over mirror images of the data, so that nothing shifts."""
    at_once = 2 if data.numel() <= _PAIRED_SAMPLES else 1  # for one small cube, torch is ten times as slow
    views = max(views, 2 * at_once) if strength else views  # each half of them is a batch

    def signals(images: list[Tensor]) -> Tensor:
        return torch.cat([network(batch[:, None])[:, 0] for batch in torch.stack(images).split(at_once)])

    with torch.no_grad(), mixed_precision(data.device):
        return strengthened_mean(signals, data, _MIRRORS[:views], strength)


def _misfit(network: nn.Module, batch: Tensor) -> Tensor:
    """Equation 5, as a mean over the weighted samples of a batch of (input, label, weight)."""
    return (batch[:, 2:] * (network(batch[:, :1]) - batch[:, 1:2]).square()).sum() / (batch[:, 2].sum() + 1)


def _fit_as_published(
    network: nn.Module, zones: Zones, axis: int, settings: MrnSettings, device: torch.device
) -> list[History]:
    """Table 1: plain Adam on the halves of all zones, in a new order each epoch."""
    pairs = halves(zones, axis).to(device)
    batches = (each for _ in range(settings.niter) for each in torch.randperm(len(pairs)).split(_PUBLISHED_BATCH))
    steps = settings.niter * math.ceil(len(pairs) / _PUBLISHED_BATCH)
    schedule = Schedule(steps, settings.lr, decay=constant, checks=settings.niter, clip=None)
    return [train(network, lambda: _misfit(network, pairs[next(batches)]), None, schedule, device)]


def _fit(network: nn.Module, zones: Zones, axis: int, settings: MrnSettings, device: torch.device) -> list[History]:
    """Even against odd traces, and then rounds on the network's own estimate, each undone unless it helps.

    Every other trace has twice the dip and noisy labels. The later rounds have the true spacing and clean ones. They
    stop when two in a row are undone, unless the count of steps is given.
    """

    def stage(pair: Callable[[], Tensor], judged: list[Tensor], steps: int, rate: float, checks: int) -> History:
        def loss() -> Tensor:
            return _misfit(network, torch.stack([pair() for _ in range(_BATCH)]).to(device))

        fixed = torch.stack(judged).to(device)
        schedule = Schedule(steps, rate, checks=checks, patience=checks, eigenbasis=_EIGENBASIS_RATE)
        return train(network, loss, (lambda: _misfit(network, fixed)) if fixed[:, 2].any() else None, schedule, device)

    windows = judged_windows(zones)
    total = steps_for(settings.niter, zones.data.numel(), _PLENTY)
    first = max(round(total * _EVEN_ODD_SHARE), min(total, _FEWEST_EVEN_ODD_STEPS)) if settings.refine else total
    hidden = [hidden_traces(zones.data[each], zones.held_out[each[:3]], axis) for each in windows]
    histories = [stage(lambda: even_and_odd(zones, axis), hidden, first, settings.lr, 3)]
    rounds = in_rounds(total - first, settings.refine)
    for turn, steps in enumerate(rounds):
        estimates = torch.stack([_denoised(network, zone.to(device), views=2).cpu() for zone in zones.data])
        judged = [recorrupted(zones.data[each], estimates[each]) for each in windows]
        rate = _ROUND_RATE * (1 - turn / (len(rounds) + 1))
        histories.append(stage(functools.partial(remixed, zones, estimates), judged, steps, rate * settings.lr, 1))
        if not (if_given(settings.niter) or any(each.kept_step for each in histories[-2:])):
            break
    return histories


def _finish(samples: int, rounds: Sequence[History]) -> dict[str, float]:
    """How the network is to be applied.

    Rounds are undone where the estimate lacks part of the signal, as on rough layers. Strengthening would favour the
    smooth part there, and more of what was removed is signal. So both steps follow the share of rounds that were kept.
    """
    kept = sum(each.kept_step > 0 for each in rounds) / len(rounds) if rounds else 1.0
    views = 8 if samples <= _EIGHT_VIEW_SAMPLES else 4 if samples <= _FOUR_VIEW_SAMPLES else 2
    return {"views": views, "strength": _STRENGTH * kept, "spectra": True, "restored": HALF_RESTORED * (1 + kept) / 2}


def train_mrn(cubes: Sequence[Volume], dt: float, settings: MrnSettings) -> Model:
    published = settings.recipe == "published"
    with computing(settings) as device:
        started = time.perf_counter()
        cubes = [ScreenedVolume(cube, dt) for cube in cubes]
        axis = split_axis(cubes)
        zones = select_zones(cubes, axis, settings)
        prepared = time.perf_counter()
        architecture = {"kind": "m_resunet", "width": settings.width, "flat": [size == 1 for size in cubes[0].shape]}
        network = build(architecture).to(device) if published else untrained(architecture, device)
        first, *rounds = (_fit_as_published if published else _fit)(network, zones, axis, settings, device)
        report = (
            f"{len(zones.data)} zones split along axis {3 - axis}, {first}, then "
            f"{sum(each.kept_step > 0 for each in rounds)} of {len(rounds)} rounds; "
            f"preparation {prepared - started:.1f} s, training {time.perf_counter() - prepared:.1f} s"
        )
        finish = {"views": 1} if published else _finish(len(cubes) * math.prod(cubes[0].shape), rounds)
        return to_model("sfmrn", network, architecture, {"dt": dt, **finish}, [first, *rounds], report)


def apply_mrn(model: Model, cube: Volume, result: Volume, settings: Compute) -> str:
    """Add the signal in `cube` to `result`, and report its flaws."""
    with computing(settings) as device:
        network, scaling = to_network(model, device), model.scaling

        def denoise(tile: Array) -> Array:
            scale = rms(tile)
            data = to_tensor(tile, device, scale)
            signal = _denoised(network, data, scaling.get("views", 2), scaling.get("strength", 0.0))
            if scaling.get("spectra"):
                signal = corrected(signal, data, scaling.get("restored", HALF_RESTORED))
            return to_array(signal, scale)

        size = _SECTION_TILE if min(cube.shape) == 1 else _TILE
        method = functools.partial(across_dead_traces, denoise)
        return denoise_in_tiles(method, cube, result, scaling["dt"], size, [_OVERLAP] * 3)


def denoise_by_zones(cube: Volume, result: Volume, dt: float, zone: int, settings: MrnSettings) -> str:
    """The conventional method: a training for each test zone of `zone` samples a side."""

    def denoise(tile: Array) -> Array:
        signal = np.zeros_like(tile)
        apply_mrn(train_mrn([tile], dt, settings), tile, signal, settings)
        return signal

    return denoise_in_tiles(denoise, cube, result, dt, [zone] * 3, [zone // 8] * 3)
