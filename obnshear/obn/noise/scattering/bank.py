"""A filter whose taps depend on the azimuth of the shot, as a linear operator on those taps."""

import torch
import torch.nn.functional as F
from torch import Tensor

from obnshear.transforms.fourier import fast_length, irfft

LEAD = 2
"""Taps before time zero, for sensors whose clocks or responses differ a little."""
_VALUES_AT_ONCE = 2**18


def harmonics(azimuth: Tensor, order: int) -> Tensor:
    """(traces, 2 order + 1): one, then cosines and sines, each of unit power."""
    angles = azimuth[:, None] * torch.arange(1, order + 1, device=azimuth.device)
    return torch.cat([torch.ones_like(azimuth)[:, None], 2**0.5 * angles.cos(), 2**0.5 * angles.sin()], 1)


class FilterBank:
    """out[trace] = Σₘ Σⱼ around[trace, m] taps[m, j] * columns[j, trace].

    `columns` is (columns, traces, time) and holds nothing above the share `top` of Nyquist. Taps are
    (harmonics, columns, `lags`), from the lag −LEAD on.
    """

    def __init__(self, columns: Tensor, around: Tensor, lags: int, top: float) -> None:
        self.around, self.lags, self._samples = around, lags, columns.shape[2]
        self._length = fast_length(self._samples + lags)
        self._band = slice(int(top * self._length / 2) + 1)
        self._spectra = torch.fft.rfft(columns, self._length)[..., self._band].transpose(0, 1).contiguous()
        self._traces_at_once = max(1, _VALUES_AT_ONCE // self._spectra[0].numel())

    def _parts(self, *more: Tensor) -> list[tuple[Tensor, ...]]:
        """A few traces at a time, which then stay in a CPU's cache."""
        count = len(self.around) if self.around.is_cuda else self._traces_at_once
        return list(zip(*(each.split(count) for each in (self.around, self._spectra, *more)), strict=True))

    def __call__(self, taps: Tensor) -> Tensor:
        # (harmonics, columns × frequencies × real and imaginary), so that a real product gives each trace's filters.
        response = torch.view_as_real(torch.fft.rfft(taps, self._length)[..., self._band]).flatten(1)
        spectrum = [
            torch.view_as_complex((around @ response).view(*spectra.shape, 2)).mul_(spectra).sum(1)
            for around, spectra in self._parts()
        ]
        return irfft(torch.cat(spectrum), self._length)[:, LEAD : LEAD + self._samples]

    def adjoint(self, data: Tensor) -> Tensor:
        """From (traces, time) to taps: its correlation with each column, summed over traces with each harmonic."""
        conjugate = torch.fft.rfft(F.pad(data, (LEAD, 0)), self._length)[:, None, self._band].conj_physical()
        total = data.new_zeros(self.around.shape[1], 2 * self._spectra[0].numel())
        for around, spectra, part in self._parts(conjugate):
            total.addmm_(around.T, torch.view_as_real(spectra * part).flatten(1))
        cross = torch.view_as_complex(total.view(len(total), *self._spectra.shape[1:], 2)).conj_physical()
        return irfft(cross, self._length)[..., : self.lags]


def gram(columns: Tensor, lags: int) -> Tensor:
    """The products of all delayed columns with one another, as (columns × lags) squared. It is block Toeplitz."""
    length = fast_length(columns.shape[2] + lags)
    spectra = torch.fft.rfft(columns, length).permute(2, 0, 1).contiguous()
    correlation = irfft((spectra.conj() @ spectra.mT).permute(1, 2, 0), length)
    lag = torch.arange(lags, device=columns.device)
    return correlation[:, :, lag[:, None] - lag].transpose(1, 2).reshape(len(columns) * lags, -1)
