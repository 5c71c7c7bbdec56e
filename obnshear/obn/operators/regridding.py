"""Interpolate aliased shots to a fine grid. After a normal moveout the events are nearly flat, so it is done there."""

import numpy as np
import torch
from scipy.fft import next_fast_len
from scipy.spatial import KDTree
from torch import Tensor

from obnshear.obn.estimate.firstbreaks import Arrivals
from obnshear.traces import Array
from obnshear.transforms.regrid import Weights, kriging

MARGIN = 200.0
"""A grid runs this many metres past the last shots, where the events fade out. A sharp edge would diffract."""
_OVERSAMPLING = 4


def fade(share: Tensor) -> Tensor:
    """From 0 to 1 as `share` does, without corners."""
    return torch.sin(torch.pi / 2 * share.clamp(0, 1)) ** 2


def _resampled(traces: Tensor, places: Tensor) -> Tensor:
    """Each trace read at its fractional sample numbers, `places`."""
    left = places.long().clamp_(0, traces.shape[1] - 2)
    return torch.lerp(traces.gather(1, left), traces[:, 1:].gather(1, left), (places - left).clamp_(0, 1))


class Moveout:
    """t² = τ² + offset² / V(τ)², for traces at `times` and offsets up to `farthest`, to the nearest metre."""

    def __init__(self, arrivals: Arrivals, times: Tensor, farthest: float) -> None:
        self._arrivals, self._dt, since_shot = arrivals, float(times[1] - times[0]), times - arrivals.origin
        self._vertical = torch.arange(0, max(float(since_shot[-1]), self._dt), self._dt / 2, device=times.device)
        # The inverse, tabulated for each metre of offset: the place in τ of each recorded time.
        table = self._times(np.arange(farthest + 2))
        wanted = since_shot.expand(len(table), -1).contiguous()
        right = torch.searchsorted(table, wanted).clamp(1, len(self._vertical) - 1)
        before, after = table.gather(1, right - 1), table.gather(1, right)
        self._places = right - 1 + ((wanted - before) / (after - before + 1e-9)).clamp(0, 1)

    def _times(self, offsets: Array) -> Tensor:
        """t as (offsets, τ), kept from falling so that it has an inverse."""
        lateral = torch.tensor(offsets, dtype=torch.float32, device=self._vertical.device)[:, None]
        return torch.hypot(self._vertical, lateral / self._arrivals.moveout_speed(self._vertical)).cummax(1).values

    def flattened(self, traces: Tensor, offsets: Array) -> Tensor:
        """From t to τ, at half the sample interval."""
        length = next_fast_len(traces.shape[1] + 16, True)
        fine = torch.fft.irfft(torch.fft.rfft(traces, length), length * _OVERSAMPLING) * _OVERSAMPLING
        flat = _resampled(fine, (self._times(offsets) + self._arrivals.origin) * (_OVERSAMPLING / self._dt))
        flat[:, 0] = 0  # which stands for all that comes before the water's first arrival
        return flat

    def restored(self, flat: Tensor, offsets: Array) -> Tensor:
        """From τ back to t."""
        return _resampled(flat, self._places[torch.from_numpy(offsets.round()).long().to(flat.device)])


class ShotGrid:
    """Cells of one size over `shots`, which are (traces, 2) in metres along and across the lines at that `spacing`.

    With `as_line` it is one cell wide, and only the distances along the line count.
    """

    def __init__(self, shots: Array, spacing: Array, cell: float, as_line: bool = False) -> None:
        self._used, self._spacing, self.cell = np.array([1, not as_line]), spacing, cell
        self._shots = shots * self._used
        self._corner = self._shots.min(0) - MARGIN * self._used
        self.shape = tuple(int(cells) + 1 for cells in (np.ptp(self._shots, axis=0) + 2 * MARGIN * self._used) / cell)
        self._in_metres, self._in_steps = KDTree(self._shots), KDTree(self._shots / spacing)

    def points(self, rows: slice = slice(None)) -> Array:
        """(cells, 2) in metres, for some `rows` of the first axis."""
        along, across = np.meshgrid(np.arange(self.shape[0])[rows], np.arange(self.shape[1]), indexing="ij")
        return self._corner + self.cell * np.stack([along.ravel(), across.ravel()], 1)

    @property
    def farthest(self) -> float:
        return float(np.hypot(*np.maximum(-self._corner, self._corner + self.cell * np.array(self.shape))))

    def places(self, points: Array) -> Array:
        """In cells from the first."""
        return (points * self._used - self._corner) / self.cell

    def weights(self, points: Array, device: torch.device) -> Weights:
        """From the shots to `points`, by kriging. They fade out past the last shots, and in wide gaps."""
        beyond = self._in_metres.query(points)[0] - 0.7 * (self._spacing * self._used).max()
        size = fade(1 - torch.tensor(beyond, dtype=torch.float32, device=device) / (0.8 * MARGIN))
        onto = kriging(self._in_steps, points / self._spacing, device)
        return Weights(onto.inputs, onto.weights * size[:, None])
