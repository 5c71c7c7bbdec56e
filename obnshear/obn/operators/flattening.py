"""Bring some shots to the times in which they are compared: in the band, t-gained, and with the direct wave flat.

The direct wave excites most of the Vz noise, and the noise keeps its moveout at all times. So on a carpet each trace is
shifted to start at its direct wave. That pulse is left out: it is far stronger than any noise, and would hide the
noise that shares a window with it. So are the refractions before it, whose ghosts no ray through the water describes.
"""

import numpy as np
import torch
from torch import Tensor

from obnshear.obn.operators.rays import PULSE_PERIODS, Rays
from obnshear.traces import Array
from obnshear.transforms.fourier import irfft
from obnshear.transforms.resample import Band
from obnshear.transforms.smooth import fade

_LEAST_GAIN = 0.05  # seconds
_STEEP_METRES = 600.0
_TRAIN = 0.08  # of the direct wave's moveout: further out, its grazing multiples follow it closely, and are left too


class Flattening:
    """`live` is (traces, time) in the band, to be padded to an even `length`. The `direct` wave's times count from the
    first sample. Unless it is to be made `flat`, nothing is shifted.
    """

    def __init__(self, live: Tensor, length: int, band: Band, rays: Rays, direct: Tensor, flat: bool) -> None:
        self._samples, self._length, self._advance = live.shape[1], length, None
        times = band.dt * torch.arange(self._samples, device=live.device)
        gain = (times - rays.origin).clamp(min=0) + _LEAST_GAIN
        pulse = PULSE_PERIODS / band.top + _TRAIN * (direct[:, None] - rays.origin - rays.delay / 2).clamp(min=0)
        taper = live * fade(1.5 * (times - direct[:, None]) / pulse - 0.5).sqrt()
        if flat:
            turns = direct[:, None] / band.dt % self._length
            angle = 2 * torch.pi * turns * torch.fft.rfftfreq(self._length, device=live.device)
            self._advance = torch.complex(angle.cos(), angle.sin())
        self._before, self._after = taper * gain, taper / gain

    def forward(self, data: Tensor) -> Tensor:
        """(..., traces, time) to (..., traces, `length`)."""
        gained = torch.nn.functional.pad(data * self._before, (0, self._length - self._samples))
        return gained if self._advance is None else irfft(torch.fft.rfft(gained) * self._advance)

    def inverse(self, flat: Tensor) -> Tensor:
        """Exact after the direct wave, where the samples are live."""
        gained = flat if self._advance is None else irfft(torch.fft.rfft(flat) * self._advance.conj())
        return gained[..., : self._samples] * self._after


def tile_sines(offsets: np.ma.MaskedArray, spacing: Array, hertz: Tensor, rays: Rays, flat: bool) -> Tensor:
    """sin θ as (wavenumber across, wavenumber along, 1, frequency), for a tile of shots that may have been made `flat`.

    Of a wavenumber's aliases, that which leans a little outwards is taken.
    """
    offset, wavelengths, squares = float(offsets.mean()), rays.speed / hertz.clamp(min=2), torch.zeros(1, 1, 1)
    for axis, (step, count) in enumerate(zip(spacing.tolist(), offsets.shape, strict=True)):
        # How far the tile lies from the node along this axis.
        rises = np.ma.diff(offsets**2, axis=axis).compressed()
        place = float(np.median(rises)) / (2 * step) if len(rises) else 0.0
        period, likeliest = wavelengths / step, 0.5 * place / np.hypot(offset, _STEEP_METRES)
        sines = flat * place / np.hypot(offset, rays.depth) - period * torch.fft.fftfreq(count)[:, None]
        sines = (sines - likeliest + period / 2) % period - period / 2 + likeliest
        squares = squares + sines.square().unsqueeze(1 - axis)
    return squares.sqrt()[:, :, None]
