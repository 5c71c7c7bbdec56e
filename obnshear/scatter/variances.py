"""A model of the variance of signal and of noise in each local f-k coefficient, fitted by maximum likelihood.

Coefficients are (windows across, windows along, wavenumber, frequency).
"""

import math

import torch
from torch import Tensor, nn

from obnshear.gather import Array
from obnshear.nets.training import Schedule, train
from obnshear.transforms.smooth import smooth

_SCHEDULE = Schedule(200, 0.05, checks=10, patience=None, clip=None)
_WINDOWS_A_STEP = 64
_NOISE_PRICE = 0.05  # nats: what either side could explain goes to the signal


def average(data: Tensor, radii: tuple[float, ...]) -> Tensor:
    """Over neighbouring coefficients, real or complex. Wavenumber is periodic."""
    if not data.is_complex():
        return smooth(data, radii, wrap=(-2,))
    return torch.complex(average(data.real, radii), average(data.imag, radii))


def normaliser(power: Tensor) -> Tensor:
    """What gives unit mean at each frequency, which cancels any gain or wavelet of a sensor."""
    mean = power.mean((0, 1, 2))
    return 1 / (mean + 1e-6 * mean.max() + 1e-20)


def normalised(power: Tensor) -> Tensor:
    return power * normaliser(power)


def clues_from(power: Tensor) -> list[Tensor]:
    """A sensor's power at each coefficient and around it. The averages bridge the notches of P, where Z has peaks."""
    power = normalised(power)
    near = average(power, (2, 2))
    return [power, near, average(power, (2, 3, 1, 1)), average(near, (3, 6, 1, 1))]


def fit_variances(
    power: Tensor, signal_clues: list[Tensor], noise_clues: list[Tensor], unheard: Tensor
) -> tuple[Tensor, Tensor, Array]:
    """Take each coefficient of Z as complex Gaussian, its variance a sum of clues, and maximise the likelihood.

    A small network gives the weights of the sum as a smooth function of frequency and dip. Signal may hide under the
    hydrophone's own noise, `unheard`, so that is added to the signal's variance once the weights are known.
    """
    shape, count, device = power.shape, len(signal_clues), power.device
    floor = (1e-3 * smooth(power.mean((0, 2, 3)), (2,)) + 1e-6).repeat(shape[0])[:, None, None]
    power, clues = power.flatten(0, 1), torch.stack(signal_clues + noise_clues, 2).flatten(0, 1)
    k, f = torch.meshgrid(2 * torch.fft.fftfreq(shape[2]).abs(), torch.linspace(0, 1, shape[3]), indexing="ij")
    place = torch.stack([2 * f - 1, 2 * k - 1, (k / (f + 0.05)).clamp(max=2) - 1], -1).to(device)
    last = nn.Linear(32, clues.shape[1])
    nn.init.normal_(last.weight, std=0.01)
    nn.init.constant_(last.bias, -2.0)
    network = nn.Sequential(nn.Linear(3, 32), nn.Tanh(), last).to(device)

    def variances(windows: Tensor | slice) -> tuple[Tensor, Tensor]:
        with torch.autocast(device.type, enabled=False):
            parts = clues[windows] * network(place).exp().movedim(-1, 0)
        return parts[:, :count].sum(1) + floor[windows], parts[:, count:].sum(1)

    def loss(windows: Tensor) -> Tensor:
        signal, noise = variances(windows)
        total = signal + noise
        return (
            10 / math.log(10) * ((power[windows] + floor[windows] + _NOISE_PRICE * noise) / total + total.log()).mean()
        )

    order = torch.randperm(len(power)).to(device)
    held_out = order[: min(256, len(order) // 5 + 1)]
    training = order[len(held_out) :] if len(order) > 1 else order
    history = train(
        network,
        lambda: loss(training[torch.randint(len(training), (_WINDOWS_A_STEP,))]),
        lambda: loss(held_out),
        _SCHEDULE,
        device,
    )
    with torch.no_grad():
        signal, noise = (each.reshape(shape) for each in variances(slice(None)))
        signal += unheard * network(place)[..., :count].exp().sum(-1)
    return signal, noise, history.curve - history.curve[:, :1]
