"""The local f-k transform: Fourier transforms of overlapping tapered windows."""

from collections.abc import Sequence

import torch
from torch import Tensor

from obnshear.transforms.fourier import irfftn
from obnshear.transforms.patches import Patcher
from obnshear.transforms.resample import decimate, interpolate

_MIN_WINDOW_SAMPLES = 16


class LocalFK:
    """Maps (..., traces, time) to complex (..., windows across, windows along, wavenumber, frequency) and back exactly.

    `window` is (traces, samples), and each sample lies in `overlap` windows along each axis.
    """

    def __init__(self, shape: Sequence[int], window: Sequence[int], overlap: int = 4) -> None:
        self._patcher = Patcher(shape, window, [size // overlap for size in window], pad=True)
        self.window = self._patcher.window
        self.centres_across, self.centres = (each.starts + each.window / 2 for each in self._patcher.axes)

    def forward(self, data: Tensor) -> Tensor:
        return torch.fft.rfft2(self._patcher.split(data, 1), norm="ortho")

    def inverse(self, coefficients: Tensor) -> Tensor:
        return self._patcher.join(irfftn(coefficients, self.window, norm="ortho"), 1)


def t_gain(like: Tensor) -> Tensor:
    """For traces whose time zero is not known."""
    return torch.linspace(0.02, 1, like.shape[-1], device=like.device)


class GatherFrame:
    """The local f-k frame of one gather: at every `step`-th sample, after a t-gain, and only where it is live."""

    def __init__(self, live: Tensor, dt: float, step: int, window_size: tuple[int, float], overlap: int = 4) -> None:
        """`window_size` is in traces and seconds."""
        (traces, self._samples), (window_traces, window_seconds) = live.shape, window_size
        self._live, self._step = live, step
        self.gain = t_gain(live)
        window = max(_MIN_WINDOW_SAMPLES, 4 * round(window_seconds / (dt * self._step) / 4))
        self._frame = LocalFK((traces, -(-self._samples // self._step)), (window_traces, window), overlap)
        centres = torch.tensor(self._frame.centres * self._step).long().clamp(0, self._samples - 1)
        self.window_gain = self.gain[centres]

    def forward(self, data: Tensor) -> Tensor:
        return self._frame.forward(decimate(data * self._live * self.gain, self._step))

    def inverse(self, coefficients: Tensor) -> Tensor:
        return interpolate(self._frame.inverse(coefficients), self._step, self._samples) * self._live / self.gain
