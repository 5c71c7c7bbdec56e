"""The ghost operator W for shots on an aliased carpet.

In water of depth h, W is Rayleigh's integral over the shots' positions:

    (W u)(x, ω) = ∫ u(x′, ω) (h / π R²) (i k + 1 / R) exp(−i k R) dx′,    R² = |x − x′|² + 4 h²,  k = ω / v.

The shots are too far apart to sum it directly, so they are interpolated to a grid of half the shortest wavelength.
"""

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from obnshear.device import side_by_side
from obnshear.obn.operators.moveout import Moveout
from obnshear.obn.operators.rays import Rays
from obnshear.obn.operators.regridding import MARGIN, ShotGrid
from obnshear.traces import Array
from obnshear.transforms.fourier import irfft
from obnshear.transforms.regrid import windowed_sinc
from obnshear.transforms.smooth import fade

_KERNEL_TAPER = 250.0  # metres
_TRACES_AT_ONCE, _FREQUENCIES_AT_ONCE = 256, 4


class CarpetGhost:
    """`shots` is (traces, 2) in metres along and across the lines, and `spacing` their interval in each direction."""

    def __init__(self, shots: Array, spacing: Array, times: Tensor, top: float, rays: Rays) -> None:
        device, self._dt = times.device, float(times[1] - times[0])
        self._rays, self._cell = rays, rays.speed / (2 * top)
        self._length = next_fast_len(len(times) + round(rays.delay / self._dt) + 40, True)
        self._frequencies = torch.arange(min(int(top * self._dt * self._length), self._length // 2), device=device) / (
            self._length * self._dt
        )
        grid, extent = ShotGrid(shots, spacing, self._cell), np.ptp(shots, axis=0)
        self._shape, self._moveout = grid.shape, Moveout(rays, times, grid.farthest)
        self._onto_grid = grid.weights(grid.points(), device)
        self._onto_shots = windowed_sinc(grid.places(shots), self._shape, device)
        self._shot_offsets, self._grid_offsets = np.hypot(*shots.T), np.hypot(*grid.points().T)
        # A first multiple comes from a third of its offset, and later ones from nearer to it.
        reach = 2 / 3 * np.abs(shots).max(0) + _KERNEL_TAPER + 50
        self._padded = [next_fast_len(int(cells) + 1, True) for cells in (extent + MARGIN + reach) / self._cell]
        self._padded = [max(pair) for pair in zip(self._padded, self._shape, strict=True)]
        self._kernels = [self._kernel(band, reach) for band in self._frequencies.split(_FREQUENCIES_AT_ONCE)]

    def _kernel(self, frequencies: Tensor, reach: Array) -> Tensor:
        """A quarter of it, in wavenumber. It is cut off in space, or the direct wave would wrap round."""
        along, across = (self._cell * torch.arange(cells // 2 + 1, device=frequencies.device) for cells in self._padded)
        taper = fade((reach[0] - along) / _KERNEL_TAPER)[:, None] * fade((reach[1] - across) / _KERNEL_TAPER)
        depth, k = self._rays.depth, 2 * torch.pi * frequencies[:, None, None] / self._rays.speed
        distance = (along[:, None] ** 2 + across**2 + 4 * depth**2).sqrt()
        size = taper * self._cell**2 * depth / (torch.pi * distance**2)
        cosine, sine = (k * distance).cos(), (k * distance).sin()
        # size × (i k + 1 / R) exp(−i k R)
        quarter = torch.complex(size * (cosine / distance + k * sine), size * (k * cosine - sine / distance))
        return torch.fft.fft2(self._whole(quarter))[:, : len(along), : len(across)].clone()

    def _whole(self, quarter: Tensor) -> Tensor:
        """The kernel is even along both axes, in space and in wavenumber."""
        for axis, cells in zip((2, 1), self._padded[::-1], strict=True):
            quarter = torch.cat([quarter, quarter.narrow(axis, 1, (cells - 1) // 2).flip(axis)], axis)
        return quarter

    def __call__(self, traces: Tensor) -> Tensor:
        """W, without the surface's change of sign."""
        # From the shots to the grid, along the moveout, as (frequencies, cells).
        flat, count = self._moveout.flattened(traces, self._shot_offsets), len(self._grid_offsets)
        field = torch.empty(len(self._frequencies), count, dtype=torch.complex64, device=traces.device)

        def to_grid(part: slice) -> Tensor:
            on_grid = self._moveout.restored(self._onto_grid(flat, part), self._grid_offsets[part])
            return torch.fft.rfft(on_grid, self._length)[:, : len(field)].T

        parts = [slice(first, first + _TRACES_AT_ONCE) for first in range(0, count, _TRACES_AT_ONCE)]
        for part, spectra in zip(parts, side_by_side(to_grid, parts, traces.device), strict=True):
            field[:, part] = spectra

        # The integral is a convolution over the grid, which is then read at the shots.
        def integral(pair: tuple[Tensor, Tensor]) -> Tensor:
            band, kernel = pair
            mirrored = torch.fft.ifft2(
                torch.fft.fft2(band.unflatten(1, self._shape), self._padded).mul_(self._whole(kernel))
            )
            cells = torch.view_as_real(mirrored[:, : self._shape[0], : self._shape[1]]).permute(1, 2, 0, 3)
            return self._onto_shots(cells.reshape(count, -1))

        bands = zip(field.split(_FREQUENCIES_AT_ONCE), self._kernels, strict=True)
        at_shots = torch.cat([*side_by_side(integral, bands, traces.device)], 1).unflatten(1, (-1, 2))
        return irfft(torch.view_as_complex(at_shots), self._length)[:, : traces.shape[1]]
