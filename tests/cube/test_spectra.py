import numpy as np
import pytest
import torch
from support import snr

from obnshear.cube.spectra import corrected


def wave_and_noise(shape):
    y, x, t = torch.meshgrid(*map(torch.arange, shape), indexing="ij")
    return torch.cos(0.2 * y - 0.3 * x + 0.8 * t), torch.randn(shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("shape", [(40, 50, 70), (1, 90, 100), (90, 1, 100)])
def test_signal_that_was_taken_goes_back(shape):
    wave, noise = wave_and_noise(shape)
    result = corrected(0.8 * wave, wave + 0.3 * noise)
    assert float((result * wave).sum() / wave.square().sum()) > 0.9 and snr(wave.numpy(), result.numpy()) > 19


@pytest.mark.parametrize("half_restored,back", [(1e-3, 1), (1e6, 0)])
def test_the_threshold_sets_how_much_goes_back(half_restored, back):
    wave = wave_and_noise((40, 50, 70))[0]
    result = corrected(0.8 * wave, wave, half_restored)
    assert float((result * wave).sum() / wave.square().sum()) == pytest.approx(0.8 + 0.2 * back, abs=0.01)


def test_faint_noise_that_was_let_through_is_about_halved():
    noise = wave_and_noise((40, 50, 70))[1]
    result = corrected(0.05 * noise, noise)
    assert 0.5 < float(result.std()) / 0.05 < 0.65


@pytest.mark.parametrize("shape", [(40, 50, 70), (3, 2, 5), (5, 4, 1)])
def test_where_nothing_was_removed_nothing_changes(shape):
    data = wave_and_noise(shape)[1]
    assert snr(data.numpy(), corrected(data, data).numpy()) > 100
    assert np.array_equal(corrected(0 * data, 0 * data), np.zeros(shape))


def test_dead_traces_are_not_taken_for_noise():
    wave = wave_and_noise((40, 50, 70))[0]
    assert snr(wave.numpy(), corrected(wave, wave * (torch.arange(50) % 3 > 0)[:, None]).numpy()) > 100
