"""Up/down deconvolution of a whole node: to a fine grid, divided one frequency at a time, and back to the shots.

The grid is far larger than the node, so its spectra wait in scratch volumes between the three passes.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from obnshear.device import to_array, to_tensor
from obnshear.errors import ObnshearError, warn
from obnshear.obn import policy
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Indices, Layout
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.moveout import Moveout
from obnshear.obn.operators.rays import Rays
from obnshear.obn.operators.regridding import ShotGrid
from obnshear.obn.settings import UpDownSettings
from obnshear.obn.updown.division import Division, wavenumbers
from obnshear.progress import track
from obnshear.transforms.regrid import Weights, windowed_sinc
from obnshear.transforms.resample import Band
from obnshear.volume import Scratch, Volume

_VALUES_AT_ONCE = 2**21
_CELLS_AT_ONCE = 256
_PADDING, _FEWEST_TRACES = 1.5, 8
_MOST_CELLS_A_SHOT, _MARGIN_CELLS = 400, 100_000
_FINEST_SHARE = 1 / 8  # of the shots' mean interval; no moveout would carry the events further than that

Fields = Callable[[Indices], Tensor]
"""U and D of some traces as (2, traces, time), at about unit size."""


def deconvolve(
    gather: ReceiverGather, model: NodeModel, settings: UpDownSettings, up: Volume, result: Volume, scratch: Scratch
) -> None:
    """Write U / D to `result`. A carpet is divided as a whole, and anything less a line at a time."""
    usable, device = gather.usable("z", "p"), gather.device

    def up_and_down(some: Indices) -> Tensor:
        upgoing = to_tensor(gather.gathered(some, up), device, gather.scales["p"])
        return torch.stack([upgoing, gather.sample(["p"], some)[0][0] - upgoing])

    layout, rays = gather.spread.geometry.layout(usable), gather.rays(model)
    parts, as_lines = gather.spread.divided_together(np.flatnonzero(usable))
    for part in parts:
        if len(part) < _FEWEST_TRACES or gather.shape[2] < policy.FEWEST_SAMPLES:
            warn("too few traces or samples to deconvolve; decon= is zero there")
        else:
            division = NodeDeconvolution(layout, part, rays, gather.band, gather.shape[2], device, as_lines, settings)
            division.write(up_and_down, result, scratch)


class NodeDeconvolution:
    """Of those `traces` of a node that have `fields`. With `as_line` they are one line, divided in 2-D."""

    def __init__(
        self,
        layout: Layout,
        traces: Indices,
        rays: Rays,
        band: Band,
        samples: int,
        device: torch.device,
        as_line: bool,
        settings: UpDownSettings,
    ) -> None:
        self._band, self._traces, self._samples, self._device = band, traces, samples, device
        # A carpet's grid has its rows along the lines, so that a strip of them reads only a few lines.
        order = [0, 1] if as_line else [1, 0]
        self._shots, spacing, steps = (
            layout.places(traces)[:, order],
            layout.spacing[order],
            layout.spacing[: 2 - as_line],
        )
        shot_size = float(steps.prod() ** (1 / len(steps)))
        cell = max(rays.speed / (2 * self._band.top), _FINEST_SHARE * shot_size)
        self._grid = ShotGrid(self._shots, spacing, cell, as_line)
        if math.prod(self._grid.shape) > _MOST_CELLS_A_SHOT * len(traces) + _MARGIN_CELLS:
            raise ObnshearError(
                "decon=: the shots cover too little of the area that they span; expected lines or a carpet"
            )
        self._cells_a_shot = (shot_size / cell) ** len(steps)
        self._across = float(np.median(self._shots[:, 1])) * as_line  # how far a line passes from the node
        times = self._band.dt * torch.arange(-(-samples // self._band.step), device=device)
        self._moveout = Moveout(rays, times, self._grid.farthest + abs(self._across))
        direct = rays.origin + rays.delay / 2
        self._division = Division(times, rays.speed / (2 * cell), rays.speed, direct, settings)

    def write(self, fields: Fields, result: Volume, scratch: Scratch) -> None:
        """Fill these traces of `result`."""
        count = len(self._division.frequencies)
        on_grid = scratch((count, math.prod(self._grid.shape), 4))
        self._to_grid(fields, on_grid)
        at_shots = scratch((count, len(self._traces), 2))
        # A trace stands for more cells than one, and a sample for less time.
        wavelet = self._cells_a_shot / self._band.step * self._divide(on_grid, at_shots)
        lines, shots = np.divmod(self._traces, result.shape[1])
        for line in np.unique(lines).tolist():
            first, last = np.searchsorted(lines, [line, line + 1])
            spectra = torch.view_as_complex(to_tensor(at_shots[:, first:last], self._device)).T
            result[line, shots[first:last]] = to_array(
                self._band.up(self._division.traces(spectra * wavelet), self._samples)
            )

    def _to_grid(self, fields: Fields, on_grid: Volume) -> None:
        """`on_grid` is (frequencies, cells, the real and imaginary parts of U and of D)."""
        rows, width = self._grid.shape
        at_once = max(1, _VALUES_AT_ONCE // (width * len(self._division.frequencies)))
        for first in track(range(0, rows, at_once), -(-rows // at_once), "interpolating"):
            points = self._grid.points(slice(first, first + at_once))
            weights, offsets = (
                self._grid.weights(points, self._device),
                np.hypot(points[:, 0], points[:, 1] + self._across),
            )
            # Only the shots that this strip draws on are read and flattened.
            needed, inputs = np.unique(weights.inputs.cpu().numpy(), return_inverse=True)
            weights = Weights(torch.from_numpy(inputs).view_as(weights.inputs).to(self._device), weights.weights)
            flat = [
                self._moveout.flattened(self._band.down(each), np.hypot(*self._shots[needed].T))
                for each in fields(self._traces[needed])
            ]
            strip = np.empty((len(self._division.frequencies), len(points), 4), np.float32)
            for part in (slice(cell, cell + _CELLS_AT_ONCE) for cell in range(0, len(points), _CELLS_AT_ONCE)):
                both = torch.stack([self._moveout.restored(weights(each, part), offsets[part]) for each in flat])
                strip[:, part] = (
                    torch.view_as_real(self._division.spectra(both).permute(2, 1, 0)).flatten(2).cpu().numpy()
                )
            on_grid[:, first * width : first * width + len(points)] = strip

    def _divide(self, on_grid: Volume, at_shots: Volume) -> Tensor:
        """Write R as (frequencies, shots, real and imaginary part), and return the wavelet to give it."""
        shape, frequencies = self._grid.shape, len(self._division.frequencies)
        padded = [next_fast_len(int(_PADDING * cells), True) if cells > 1 else 1 for cells in shape]
        wavenumber = wavenumbers(padded, self._grid.cell, self._device)
        # The quotient has the node in its first cell, and is periodic.
        from_node = self._grid.places(self._shots) - self._grid.places(np.zeros(2))
        onto_shots = windowed_sinc(from_node, tuple(padded), self._device, periodic=True)
        at_once, sources = max(1, _VALUES_AT_ONCE // 8 // math.prod(padded)), []
        for first in track(range(0, frequencies, at_once), -(-frequencies // at_once), "deconvolving"):
            band = slice(first, first + at_once)
            both = torch.view_as_complex(torch.from_numpy(on_grid[band]).to(self._device).view(-1, *shape, 2, 2))
            up, down = torch.fft.fft2(both.movedim(-1, 0), padded)
            quotient, source = self._division.quotient(up, down, wavenumber, band)
            # (cells, frequencies × real and imaginary)
            cells = torch.view_as_real(torch.fft.ifft2(quotient)).flatten(1, 2).transpose(0, 1).flatten(1)
            at_shots[band] = onto_shots(cells.contiguous()).unflatten(1, (-1, 2)).transpose(0, 1).cpu().numpy()
            sources.append(source)
        return self._division.wavelet(torch.cat(sources))
