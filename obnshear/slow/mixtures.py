"""What the network for converted waves sees of a coefficient, and the mixtures that it trains on."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from obnshear.nets.crops import random_index
from obnshear.slow.frame import MoveoutFrame, average
from obnshear.slow.teacher import FAINTEST, nearby, noise_level, teach
from obnshear.transforms.fourier import irfft
from obnshear.transforms.resample import power_of
from obnshear.transforms.smooth import smooth

FEATURES, FEATURES_OF_Z = 15, 11
"""Their order, radii and scaling are part of a saved model."""
_AROUND, _WIDE, _BY_ZONE = (2, 3, 1.5, 4), (3, 6, 2, 8), (2, 3, 1, 3)
_MOVED_SECONDS, _RINGING_SECONDS, _NOISE_TO_SIGNAL = 0.6, 0.25, 1 / 3
_LEVEL_SPREAD, _LOCAL_SPREAD, _NEARLY_CLEAN = 0.7, 0.5, 2.0  # in nepers
_LOCAL_RADII, _ROWS = (3, 4, 3, 6), 20_000


def features(frame: MoveoutFrame, coefficients: Tensor, horizontals: Tensor | None) -> tuple[list[Tensor], Tensor]:
    """From the `horizontals`' power, if any. The second result is Z's power nearby, which the others are over."""
    near = nearby(own := power_of(coefficients) + FAINTEST)
    beyond = (frame.beyond_signal - 0.5).clamp(1e-3, 0.999)

    def mean_in(zone: Tensor) -> Tensor:
        weighted, total = (smooth(each.sum(2, keepdim=True), _BY_ZONE) for each in (own * zone, zone))
        return weighted / total

    def relative(*powers: Tensor) -> list[Tensor]:
        return [(each / near + 1e-3).log() / 2 for each in powers]

    found = relative(own, average(own, _AROUND), average(own, _WIDE), near.mean((2, 3), keepdim=True))
    found += relative(mean_in(beyond), mean_in(1 - beyond))
    found += [frame.beyond_signal.clamp(-3, 6) / 2, frame.from_signal.clamp(-6, 6) / 3, 2000 * frame.steepest]
    found += [frame.hertz / 30, (frame.times + 0.2).log()]
    if horizontals is None:
        found += [near.new_zeros(())] * (FEATURES - FEATURES_OF_Z)
    else:
        shear = nearby(horizontals), average(horizontals, _AROUND), average(horizontals, _WIDE)
        level = noise_level(frame, near, shear[0])
        found += [*relative(*(level * each for each in shear)), near.new_ones(())]
    return [each.expand_as(near) for each in found], near


def _moved(shear: Tensor, frame: MoveoutFrame, mirrored: bool) -> Tensor:
    """Earlier or later, and at the opposite offset if there is one: the signal has holes where the shear was."""
    along, reach = frame.along, round(_MOVED_SECONDS / frame.dt)
    opposite = np.searchsorted(along, -along).clip(max=len(along) - 1)
    traces = np.where(mirrored & (along[0] <= -along) & (-along <= along[-1]), opposite, np.arange(len(along)))
    return shear[:, traces].roll(random_index(2 * reach + 1) - reach, -1)


def _ringing(shear: Tensor, dt: float) -> Tensor:
    """The sum of the horizontals, each through a random filter of unit power."""
    length = 2 * shear.shape[-1]
    lags = torch.fft.fftfreq(length) * (length * dt / _RINGING_SECONDS)
    taps = (torch.randn(len(shear), 1, length) * (-lags.abs()).exp()).to(shear.device)
    spectrum = torch.fft.rfft(shear, length) * torch.fft.rfft(taps / taps.square().sum(-1, keepdim=True).sqrt())
    return irfft(spectrum.sum(0), length)[..., : shear.shape[-1]]


def training_rows(frame: MoveoutFrame, z: Tensor, horizontals: Tensor, mixtures: Iterable[int]) -> Tensor:
    """From working traces to (rows, features + 2). The last two are the weighted powers of signal and of noise."""
    # 1. The teacher's signal.
    taught = teach(frame, z, horizontals)
    signal = taught.rest * (1 - taught.share)

    # 2. The spectrum of Z's own noise, at a fixed level: even clean data must teach what shear is.
    level = _NOISE_TO_SIGNAL * power_of(signal).sum() / ((taught.level * taught.shear_power).sum() + FAINTEST)
    amplitude = (level * taught.level).sqrt()

    rows = []
    for number in mixtures:
        # 3. A mixture, whose noise is stronger here and weaker there than the horizontals say. One in six is faint.
        shear = _moved(taught.shear, frame, mirrored=bool(number % 2))
        local = average(torch.randn(signal.shape).to(z.device), _LOCAL_RADII)
        nepers = _LOCAL_SPREAD * (local / local.std() - _LOCAL_SPREAD)
        nepers += _LEVEL_SPREAD * float(torch.randn(())) - _NEARLY_CLEAN * (number % 6 == 5)
        noise = frame.fk.forward(_ringing(shear, frame.dt)) * amplitude * nepers.exp()
        seen, near = features(frame, signal + noise, power_of(frame.fk.forward(shear)).sum(0))

        # 4. Strong coefficients are drawn more often, and weighted so that each time of the record counts alike.
        balance = 1 / (near.mean((0, 2, 3), keepdim=True) + 0.1 * near.mean())
        chance = (near * balance) ** 0.7
        total = chance.flatten().cpu().double().cumsum(0)
        drawn = torch.searchsorted(total, torch.rand(_ROWS, dtype=torch.float64) * total[-1]).to(z.device)
        columns = [*seen, *(power_of(each) * balance / chance for each in (signal, noise))]
        rows.append(torch.stack([each.take(drawn) for each in columns], 1))
    return torch.cat(rows)
