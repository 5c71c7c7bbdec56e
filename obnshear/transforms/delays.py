"""Filters along time: their columns, their application, and whitening."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import torch
import torch.nn.functional as F
from scipy.fft import next_fast_len
from torch import Tensor

from obnshear.transforms.fourier import fast_length, irfft
from obnshear.transforms.resample import power_of

_DEEPEST_WHITENING = 3e-3
_SPIKES, _SPIKE_SECONDS, _TAIL_SECONDS = 6, 0.012, 1.5


def lagged(references: Tensor, lags: Sequence[int]) -> Tensor:
    """(components, traces, time) delayed by each lag, as (lags × components, traces, time) with lags outermost."""
    before, after, samples = max(*lags, 0), max(-min(lags), 0), references.shape[-1]
    padded = F.pad(references, (before, after))
    return torch.cat([padded[..., before - lag : before - lag + samples] for lag in lags])


def filtered(inputs: Tensor, taps: Tensor, first: int) -> Tensor:
    """The sum of (components, traces, time), each convolved with its row of `taps`, whose first lag is `first` ≤ 0.

    Further leading axes of `taps` give that many results.
    """
    samples = inputs.shape[-1]
    length = fast_length(samples + taps.shape[-1])
    spectra, responses = torch.fft.rfft(inputs, length), torch.fft.rfft(taps, length)[..., None, :].unbind(-3)
    spectrum = functools.reduce(Tensor.add_, map(torch.mul, spectra.unbind(-3), responses))
    return irfft(spectrum, length)[..., -first : samples - first]


def whitening(traces: Tensor, reach: float) -> tuple[Tensor, int]:
    """A zero-phase filter, about `reach` samples each way, that flattens the mean spectrum; and its first lag."""
    half = max(1, round(reach))
    length = fast_length(traces.shape[-1] + 2 * half + 1)
    lags = torch.arange(-half, half + 1, device=traces.device)
    window = torch.cos(torch.pi / 2 * lags / (half + 1)) ** 2
    correlation = irfft(power_of(torch.fft.rfft(traces, length)).mean(0), length)[lags] * window
    power = torch.fft.rfft(correlation, 8 * half).abs()
    inverse = (power / (power.max() + 1e-30) + _DEEPEST_WHITENING).rsqrt()
    return irfft(inverse, 8 * half)[lags] * window, -half


def delayed(traces: Tensor, samples: Tensor) -> Tensor:
    """Each of (traces, time) by its own few `samples`, which need not be whole."""
    length = next_fast_len(traces.shape[1] + 32, True)
    turn = torch.exp(-2j * torch.pi * torch.fft.rfftfreq(length, device=traces.device) * samples[:, None])
    return irfft(torch.fft.rfft(traces, length) * turn, length)[:, : traces.shape[1]]


def best_delays(traces: Tensor, targets: Tensor, longest: float) -> tuple[Tensor, Tensor]:
    """The delay of each trace, up to `longest` samples either way, that fits its target best; and how well."""
    length, trials = (
        next_fast_len(traces.shape[1] + 32, True),
        torch.linspace(-1, 1, 81, device=traces.device) * longest,
    )
    cross = torch.fft.rfft(traces, length) * torch.fft.rfft(targets, length).conj()
    turns = torch.exp(-2j * torch.pi * torch.fft.rfftfreq(length, device=traces.device)[:, None] * trials)
    best = (cross @ turns).real.max(1)
    return trials[best.indices], best.values * 2 / length


def analytic(traces: np.ndarray) -> np.ndarray:
    """The analytic signal, as scipy.signal.hilbert gives it. That module takes as long to load as a node to measure."""
    spectrum = np.fft.rfft(traces)
    spectrum[..., 1 : (traces.shape[-1] + 1) // 2] *= 2
    return np.fft.ifft(spectrum, traces.shape[-1])


def windows_at(traces: np.ndarray, centres: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(..., traces, time) at these `lags` from each trace's own fractional sample, by cubic interpolation."""
    places = centres[:, None] + lags
    left = np.floor(places)
    part, total = places - left, 0
    for step in range(-1, 3):
        weight = np.prod([(part - other) / (step - other) for other in range(-1, 3) if other != step], 0)
        samples = (left + step).clip(0, traces.shape[-1] - 1).astype(int)
        total = total + weight * traces[..., np.arange(len(centres))[:, None], samples]
    return np.asarray(total)


def spectrally_filtered(traces: Tensor, dt: float, response: Callable[[np.ndarray], np.ndarray]) -> Tensor:
    """(..., time) through a complex `response` of the frequency in Hz, which need not be finite at zero.

    A record stops dead, and a filter that boosts low frequencies would ring far back from there. So each trace is
    continued by the few spikes that leave the least energy after the filter.
    """
    samples, step = traces.shape[-1], min(max(1, round(_SPIKE_SECONDS / dt)), traces.shape[-1])
    length = next_fast_len(samples + min(samples, round(_TAIL_SECONDS / dt)) + _SPIKES * step, True)
    factor = response(np.fft.rfftfreq(length, dt).clip(min=0.5 / (length * dt))).astype(complex)
    tails = np.array([np.roll(np.fft.irfft(factor, length), samples + step * each) for each in range(_SPIKES)])
    basis = torch.from_numpy(np.linalg.qr(tails.T)[0].astype(np.float32)).to(traces.device)
    spectrum = torch.fft.rfft(traces, length) * torch.from_numpy(factor.astype(np.complex64)).to(traces.device)
    result = irfft(spectrum, length)
    return result[..., :samples] - result @ basis @ basis[:samples].T
