"""The trip to the sea surface and back, W, for shots on an aliased carpet.

In water of depth h, W is Rayleigh's integral over the shots' positions:

    (W u)(x, ω) = ∫ u(x′, ω) (h / π R²) (i k + 1 / R) exp(−i k R) dx′,    R² = |x − x′|² + 4 h²,  k = ω / v.

The shots are too far apart to sum it directly. But after a normal moveout the events are nearly flat, so they are
interpolated there, to a grid of half the shortest wavelength, and the moveout is put back.
"""

import numpy as np
import torch
from scipy.fft import next_fast_len
from scipy.spatial import KDTree
from torch import Tensor

from obnshear.gather import Array
from obnshear.node.arrivals import Arrivals
from obnshear.transforms.regrid import Weights, kriging, windowed_sinc

MARGIN = 200.0
"""The grid runs this many metres past the last shots, where the events fade out. A sharp edge would diffract."""
_KERNEL_TAPER = 250.0
_OVERSAMPLING = 4
_TRACES_AT_ONCE, _FREQUENCIES_AT_ONCE = 256, 4


def _resampled(traces: Tensor, places: Tensor) -> Tensor:
    left = places.long().clamp_(0, traces.shape[1] - 2)
    return torch.lerp(traces.gather(1, left), traces[:, 1:].gather(1, left), (places - left).clamp_(0, 1))


def _fade(share: Tensor) -> Tensor:
    return torch.sin(torch.pi / 2 * share.clamp(0, 1)) ** 2


class CarpetMirror:
    """`shots` is (traces, 2) in metres along and across the lines, and `spacing` their interval in each direction."""

    def __init__(self, shots: Array, spacing: Array, times: Tensor, top: float, arrivals: Arrivals) -> None:
        device, self._dt = times.device, float(times[1] - times[0])
        self._arrivals, self._cell = arrivals, arrivals.speed / (2 * top)
        self._length = next_fast_len(len(times) + round(arrivals.delay / self._dt) + 40, True)
        self._frequencies = torch.arange(min(int(top * self._dt * self._length), self._length // 2), device=device) / (
            self._length * self._dt
        )
        corner, extent = shots.min(0) - MARGIN, np.ptp(shots, axis=0)
        self._shape = tuple(int(cells) + 1 for cells in (extent + 2 * MARGIN) / self._cell)
        grid = corner + self._cell * np.indices(self._shape).reshape(2, -1).T
        beyond = torch.tensor(KDTree(shots).query(grid)[0] - 0.7 * spacing.max(), dtype=torch.float32, device=device)
        onto = kriging(shots / spacing, grid / spacing, device)
        self._onto_grid = Weights(onto.inputs, onto.weights * _fade(1 - beyond / (0.8 * MARGIN))[:, None])
        self._onto_shots = windowed_sinc((shots - corner) / self._cell, self._shape, device)
        self._plan_moveout(np.hypot(*shots.T), np.hypot(*grid.T), times - arrivals.origin)
        # A first multiple comes from a third of its offset, and later ones from nearer to it.
        reach = 2 / 3 * np.abs(shots).max(0) + _KERNEL_TAPER + 50
        self._padded = [next_fast_len(int(cells) + 1, True) for cells in (extent + MARGIN + reach) / self._cell]
        self._padded = [max(pair) for pair in zip(self._padded, self._shape, strict=True)]
        self._kernels = [self._kernel(band, reach) for band in self._frequencies.split(_FREQUENCIES_AT_ONCE)]

    def _plan_moveout(self, shot_offsets: Array, grid_offsets: Array, since_shot: Tensor) -> None:
        """Where in a shot's trace each vertical time lies, and the reverse for each whole metre of offset."""
        device = since_shot.device
        vertical = torch.arange(0, max(float(since_shot[-1]), self._dt), self._dt / 2, device=device)

        def times(offsets: Array) -> Tensor:
            lateral = torch.tensor(offsets, dtype=torch.float32, device=device)[:, None]
            return torch.hypot(vertical, lateral / self._arrivals.moveout_speed(vertical)).cummax(1).values

        self._flatten = (times(shot_offsets) - since_shot[0]) * (_OVERSAMPLING / self._dt)
        table = times(np.arange(grid_offsets.max() + 2))
        wanted = since_shot.expand(len(table), -1).contiguous()
        right = torch.searchsorted(table, wanted).clamp(1, len(vertical) - 1)
        before, after = table.gather(1, right - 1), table.gather(1, right)
        self._unflatten = right - 1 + ((wanted - before) / (after - before + 1e-9)).clamp(0, 1)
        self._metres = torch.from_numpy(grid_offsets.round()).long().to(device)

    def _kernel(self, frequencies: Tensor, reach: Array) -> Tensor:
        """A quarter of it, in wavenumber. It is cut off in space, or the direct wave would wrap round."""
        along, across = (self._cell * torch.arange(cells // 2 + 1, device=frequencies.device) for cells in self._padded)
        taper = _fade((reach[0] - along) / _KERNEL_TAPER)[:, None] * _fade((reach[1] - across) / _KERNEL_TAPER)
        depth, k = self._arrivals.depth, 2 * torch.pi * frequencies[:, None, None] / self._arrivals.speed
        distance = (along[:, None] ** 2 + across**2 + 4 * depth**2).sqrt()
        size = taper * self._cell**2 * depth / (torch.pi * distance**2)
        cosine, sine = (k * distance).cos(), (k * distance).sin()
        quarter = torch.complex(size * (cosine / distance + k * sine), size * (k * cosine - sine / distance))
        return torch.fft.fft2(self._whole(quarter))[:, : len(along), : len(across)].clone()

    def _whole(self, quarter: Tensor) -> Tensor:
        """The kernel is even along both axes, in space and in wavenumber."""
        for axis, cells in zip((2, 1), self._padded[::-1], strict=True):
            quarter = torch.cat([quarter, quarter.narrow(axis, 1, (cells - 1) // 2).flip(axis)], axis)
        return quarter

    def __call__(self, traces: Tensor) -> Tensor:
        """W, without the surface's change of sign."""
        samples = traces.shape[1]
        length = next_fast_len(samples + 16, True)
        fine = torch.fft.irfft(torch.fft.rfft(traces, length), length * _OVERSAMPLING) * _OVERSAMPLING
        flat = _resampled(fine, self._flatten)
        flat[:, 0] = 0  # which stands for all that comes before the water's first arrival
        field = torch.empty(len(self._frequencies), len(self._metres), dtype=torch.complex64, device=traces.device)
        for part in (slice(first, first + _TRACES_AT_ONCE) for first in range(0, field.shape[1], _TRACES_AT_ONCE)):
            on_grid = _resampled(self._onto_grid(flat, part), self._unflatten[self._metres[part]])
            field[:, part] = torch.fft.rfft(on_grid, self._length)[:, : len(field)].T
        spectra = []
        for band, kernel in zip(field.split(_FREQUENCIES_AT_ONCE), self._kernels, strict=True):
            mirrored = torch.fft.ifft2(
                torch.fft.fft2(band.unflatten(1, self._shape), self._padded).mul_(self._whole(kernel))
            )
            cells = torch.view_as_real(mirrored[:, : self._shape[0], : self._shape[1]]).permute(1, 2, 0, 3)
            spectra.append(self._onto_shots(cells.reshape(len(self._metres), -1)))
        return torch.fft.irfft(torch.view_as_complex(torch.cat(spectra, 1).unflatten(1, (-1, 2))), self._length)[
            :, :samples
        ]
