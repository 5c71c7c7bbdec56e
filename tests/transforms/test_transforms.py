import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import convolve1d
from support import DT, ricker

from obnshear.transforms.patches import Patcher
from obnshear.transforms.resample import decimate, decimation, interpolate
from obnshear.transforms.smooth import smooth

axes = st.lists(st.tuples(st.integers(1, 20), st.integers(1, 12), st.integers(1, 12)), min_size=1, max_size=3)


@given(axes, st.booleans())
def test_patches_are_a_tight_frame(sizes, pad):
    shape, window, hop = zip(*sizes, strict=True)
    patcher, data = Patcher(shape, window, hop, pad), torch.randn(2, *shape, dtype=torch.float64)
    patches = patcher.split(data, 1)
    other = torch.randn_like(patches)
    assert torch.allclose(patcher.join(patches, 1), data)
    assert torch.allclose(patcher.join(patcher.split(data)), data)
    assert torch.isclose((patches * other).sum(), (data * patcher.join(other, 1)).sum())


@given(axes)
def test_tile_weights_sum_to_one(sizes):
    shape, window, hop = zip(*sizes, strict=True)
    total = torch.zeros(shape)
    for where, weight in Patcher(shape, window, hop).tiles():
        total[where] += weight
    assert torch.allclose(total, torch.ones(shape))


def test_decimation_samples_the_same_wavelet():
    wavelet = torch.tensor(ricker(DT * np.arange(1001) - 2, 10), dtype=torch.float32)[None]
    factor = decimation(wavelet, 1e-4)
    assert factor in (3, 4)
    assert torch.allclose(decimate(wavelet, factor), wavelet[:, ::factor], atol=5e-3)
    assert torch.allclose(interpolate(wavelet[:, ::factor], factor, 1001), wavelet, atol=5e-3)


@pytest.mark.parametrize("size", [40, 400])
def test_smooth_is_a_triangle_that_keeps_constants(size):
    data = torch.randn(3, size)
    expected = convolve1d(data.numpy(), np.array([1, 2, 3, 2, 1]) / 9)
    assert np.allclose(smooth(data, (3,))[:, 2:-2], expected[:, 2:-2], atol=1e-5)
    assert torch.allclose(smooth(torch.ones(3, size), (2, 5.5)), torch.ones(3, size))
