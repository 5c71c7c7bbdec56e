"""Up/down deconvolution.

Over layers, each plane wave that goes up is the one that came down times the earth's reflectivity R. So

    R(k, ω) = U D* / (|D|² + ε²),    ε²(ω) = white noise × the mean of |D|² + 4 × the noise's power

is the response to a spike at the seabed, with no sea surface: the source's wavelet, its ghost and all the
water-layer multiples are in both U and D, and cancel. Its time zero is the seabed, and its traces sum to the
reflectivity at normal incidence.

No wave in the water is slower than sound, so what both fields hold at slower speeds gives the noise at each frequency.
"""

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from obnshear.device import to_tensor
from obnshear.obn.settings import UpDownSettings
from obnshear.transforms.fourier import irfft
from obnshear.transforms.passband import passband
from obnshear.transforms.resample import power_of
from obnshear.transforms.smooth import fade, smooth

_WEAKEST_SOURCE = 0.05  # of its peak; where it is weaker, the result fades out
_FULL_SINE, _LAST_SINE = 0.75, 0.95
_NOISE_SINES, _OVER_NOISE = (1.2, 3.0), 4.0  # the damping leaves less of the noise than R's late part will show
_DAMPING = 2.0  # nepers over the record, against what would wrap round in time
_END_SECONDS, _TOP_SHARE = 0.08, 0.25  # tapers: of the record and of the band
_SOURCE_HZ = 4.0  # the smoothing of the source's spectrum, and the width of the low cut


class Division:
    """For traces at `times` that hold frequencies up to `top`, in water of that `speed`.

    R arrives earlier than U by the `direct` wave's time at the node, so the end of the record is not known.
    """

    def __init__(self, times: Tensor, top: float, speed: float, direct: float, settings: UpDownSettings) -> None:
        self._white, self._band = settings.white / 100, settings.band or (None, None)
        dt, end = float(times[1]), float(times[-1])
        self._length, self._speed, self._top = next_fast_len(3 * len(times) // 2, True), speed, top
        self._step = 1 / (self._length * dt)
        self.frequencies = self._step * torch.arange(int(min(top * dt, 0.5) * self._length) + 1, device=times.device)
        self._decay, self._end = torch.exp(-_DAMPING * times / end), fade((end - times) / _END_SECONDS)
        self._known = fade((end - direct - _END_SECONDS - times) / _END_SECONDS)

    def spectra(self, traces: Tensor) -> Tensor:
        """(..., traces, time) to (..., traces, frequencies)."""
        return torch.fft.rfft(traces * (self._decay * self._end), self._length)[..., : len(self.frequencies)]

    def quotient(self, up: Tensor, down: Tensor, wavenumber: Tensor, band: slice) -> tuple[Tensor, Tensor]:
        """R, and the source's power. Fields are (frequencies, k, k) in a `band`, and `wavenumber` is in cycles/m."""
        sine = self._speed * wavenumber / self.frequencies[band, None, None].clamp(min=1e-3)
        steep, power = fade((_LAST_SINE - sine) / (_LAST_SINE - _FULL_SINE)), power_of(down)
        source = (power * steep).sum((1, 2)) / steep.sum((1, 2))
        slow = (sine > _NOISE_SINES[0]) & (sine < _NOISE_SINES[1])
        noise = torch.minimum(*((each * slow).sum((1, 2)) for each in (power, power_of(up)))) / (slow.sum((1, 2)) + 1)
        floor = (self._white * source + _OVER_NOISE * noise)[:, None, None]
        return up * down.conj() * (steep / (power + floor + 1e-30)), source

    def wavelet(self, source: Tensor) -> Tensor:
        """The spectrum of the zero-phase spike: flat wherever the source has `source` power enough."""
        power = smooth(source, (_SOURCE_HZ / self._step,))
        high_cut = fade((1 - self.frequencies / self._top) / _TOP_SHARE) * (self.frequencies > 0)
        high_cut *= to_tensor(passband(self.frequencies.cpu().numpy(), *self._band), source.device)
        return (
            high_cut * fade(self.frequencies / _SOURCE_HZ) * power / (power + _WEAKEST_SOURCE**2 * power.max() + 1e-30)
        )

    def traces(self, spectra: Tensor) -> Tensor:
        """Back from `spectra`, undamped, and zero where R is not known."""
        return irfft(spectra, self._length)[..., : len(self._decay)] * (self._known / self._decay)


def wavenumbers(shape: list[int], cell: float, device: torch.device) -> Tensor:
    """|k| of a padded grid, in cycles a metre."""
    along, across = (torch.fft.fftfreq(cells, cell, device=device) for cells in shape)
    return torch.hypot(along[:, None], across)
