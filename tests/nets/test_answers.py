import pytest
import torch
from support import DT

from obnshear.nets.answers import GATHER_MIRRORS, strengthened_mean, without_faint


@pytest.mark.parametrize("level,kept", [(1, 1), (0.005**0.5, 0.5), (0.01, 0.0004)])
def test_a_prediction_is_faded_by_how_far_it_lies_below_the_signal(level, kept):
    signal = 1e3 * torch.randn(20, 90).sign()
    noise = level * signal.flip(0)
    assert torch.allclose(without_faint(noise, signal + noise, DT, 0.005), kept * noise, rtol=0.01)


def test_the_strengthened_images_are_the_other_half():
    """A network that shifts by a trace does so one way for each image, and the mean is centred."""
    data = torch.eye(7)[:, 3:4]
    result = strengthened_mean(lambda images: [each.roll(1, 0) for each in images], data, GATHER_MIRRORS[:2], 0.5)
    assert result.flatten().tolist() == [0, 0, 0.5, 0.25, 0.25, 0, 0]


@pytest.mark.parametrize("strength", [0, 0.5, 1])
def test_strengthening_a_plain_gain(strength):
    """With f(d) = g d the first view gives g d, and the second g d (1 − strength (1 − g))."""
    data = torch.randn(5, 7)
    result = strengthened_mean(lambda images: [0.6 * each for each in images], data, GATHER_MIRRORS, strength)
    assert torch.allclose(result, 0.6 * (1 - 0.2 * strength) * data, atol=1e-6)
