"""Inverse real transforms that give the same on every device.

A real signal's spectrum is real at zero and at Nyquist. A CPU ignores any imaginary part there, and cuFFT may not.
"""

from collections.abc import Sequence

import torch
from scipy.fft import next_fast_len
from torch import Tensor


def fast_length(least: int) -> int:
    """With many factors of two, since torch takes over twice as long on odd lengths such as 2187."""
    return 16 * next_fast_len(-(-least // 16), True)


def with_real_ends(spectrum: Tensor, length: int) -> Tensor:
    """Of a signal of that `length`."""
    numbers = torch.arange(spectrum.shape[-1], device=spectrum.device)
    return torch.complex(spectrum.real, spectrum.imag * ((numbers > 0) & (2 * numbers != length)))


def irfft(spectrum: Tensor, length: int | None = None, norm: str | None = None) -> Tensor:
    length = length or 2 * (spectrum.shape[-1] - 1)
    if spectrum.is_complex() and spectrum.device.type != "cpu":
        spectrum = with_real_ends(spectrum, length)
    return torch.fft.irfft(spectrum, length, norm=norm)


def irfftn(spectrum: Tensor, shape: Sequence[int], norm: str | None = None) -> Tensor:
    """Over the last axes."""
    axes = tuple(range(-len(shape), 0))
    if spectrum.device.type == "cpu":
        return torch.fft.irfftn(spectrum, tuple(shape), axes, norm)
    return irfft(torch.fft.ifftn(spectrum, tuple(shape[:-1]), axes[:-1], norm), shape[-1], norm)
