"""Steps 4 to 6 of Gao et al.: train on even against odd traces, and denoise in tiles."""

import functools
import time
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from obnshear.cube.pairs import even_and_odd, hidden_traces, recorrupted, remixed
from obnshear.cube.settings import MrnSettings
from obnshear.cube.tiling import denoise_in_tiles
from obnshear.cube.zones import Zones, select_zones, split_axis
from obnshear.device import computing, mixed_precision, to_array, to_tensor
from obnshear.gather import Array, rms
from obnshear.io.model import Model
from obnshear.nets.networks import to_model, to_network, untrained
from obnshear.nets.training import History, Schedule, train
from obnshear.params import Compute
from obnshear.screening.volumes import ScreenedVolume
from obnshear.volume import Volume

_BATCH, _JUDGED_ZONES = 2, 10
_TILE, _SECTION_TILE, _OVERLAP = (96, 96, 96), (512, 512, 1024), 16
_EVEN_ODD_SHARE = 1 / 3
_ORTHOGONAL_RATE = 5.0


def _denoised(network: nn.Module, data: Tensor) -> Tensor:
    """The mean over the data and their mirror image has no preferred direction, so it shifts nothing."""
    with torch.no_grad(), mixed_precision(data.device):
        return (network(data[None, None]) - network(-data.flip(0, 1, 2)[None, None]).flip(2, 3, 4))[0, 0] / 2


def _fit(network: nn.Module, zones: Zones, axis: int, settings: MrnSettings, device: torch.device) -> list[History]:
    """Even against odd traces, and then rounds on the network's own estimate, each undone unless it helps.

    Every other trace has twice the dip and noisy labels. The later rounds have the true spacing and clean ones.
    """

    def loss(*batches: Tensor) -> Tensor:
        errors = [(each[:, 2:] * (network(each[:, :1]) - each[:, 1:2]).square()).sum() for each in batches]
        return torch.stack(errors).sum() / (sum(each[:, 2].sum() for each in batches) + 1)

    def stage(pair: Callable[[], Tensor], judged: Tensor, steps: int, rate: float, checks: int) -> History:
        schedule = Schedule(max(steps, 1), rate, checks=checks, patience=checks, orthogonal=_ORTHOGONAL_RATE)
        held_out = (lambda: loss(*judged.to(device).split(1))) if judged[:, 2].any() else None
        return train(
            network, lambda: loss(torch.stack([pair() for _ in range(_BATCH)]).to(device)), held_out, schedule, device
        )

    first = round(settings.niter * _EVEN_ODD_SHARE) if settings.refine else settings.niter
    histories = [
        stage(lambda: even_and_odd(zones, axis), hidden_traces(zones, axis, _JUDGED_ZONES), first, settings.lr, 5)
    ]
    for turn in range(settings.refine):
        estimates = torch.stack([_denoised(network, zone.to(device)).cpu() for zone in zones.data])
        steps, rate = (
            (settings.niter - first) // settings.refine,
            settings.lr * 0.6 * (1 - turn / (settings.refine + 1)),
        )
        histories.append(
            stage(
                functools.partial(remixed, zones, estimates),
                recorrupted(zones, estimates, _JUDGED_ZONES),
                steps,
                rate,
                1,
            )
        )
    return histories


def train_mrn(cubes: Sequence[Volume], dt: float, settings: MrnSettings) -> Model:
    with computing(settings) as device:
        started = time.perf_counter()
        cubes = [ScreenedVolume(cube, dt) for cube in cubes]
        axis = split_axis(cubes)
        zones = select_zones(cubes, axis, settings)
        prepared = time.perf_counter()
        architecture = {"kind": "m_resunet", "width": settings.width, "flat": [size == 1 for size in cubes[0].shape]}
        network = untrained(architecture, device)
        histories = _fit(network, zones, axis, settings, device)
        report = (
            f"{len(zones.data)} zones split along axis {3 - axis}, {histories[0]}, then "
            f"{sum(each.kept_step > 0 for each in histories[1:])} of {settings.refine} rounds; "
            f"preparation {prepared - started:.1f} s, training {time.perf_counter() - prepared:.1f} s"
        )
        return to_model("sfmrn", network, architecture, {"dt": dt}, histories, report)


def apply_mrn(model: Model, cube: Volume, result: Volume, settings: Compute) -> str:
    """Add the signal in `cube` to `result`, and report its flaws."""
    with computing(settings) as device:
        network = to_network(model, device)

        def denoise(tile: Array) -> Array:
            scale = rms(tile)
            return to_array(_denoised(network, to_tensor(tile, device, scale)), scale)

        size = _SECTION_TILE if min(cube.shape) == 1 else _TILE
        return denoise_in_tiles(denoise, cube, result, model.scaling["dt"], size, [_OVERLAP] * 3)


def denoise_by_zones(cube: Volume, result: Volume, dt: float, zone: int, settings: MrnSettings) -> str:
    """The conventional method: a training for each test zone of `zone` samples a side."""

    def denoise(tile: Array) -> Array:
        signal = np.zeros_like(tile)
        apply_mrn(train_mrn([tile], dt, settings), tile, signal, settings)
        return signal

    return denoise_in_tiles(denoise, cube, result, dt, [zone] * 3, [zone // 8] * 3)
