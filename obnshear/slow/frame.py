"""The local f-k frame of one line, in which each coefficient knows how its dip compares with the P waves' moveout."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from obnshear.device import to_array, to_tensor
from obnshear.io.header import usual_step
from obnshear.slow.line import Line
from obnshear.slow.velocity import DIP, find_velocity, steepest_signal
from obnshear.traces import Array, rms
from obnshear.transforms.localfk import LocalFK
from obnshear.transforms.resample import decimate, interpolate
from obnshear.transforms.smooth import smooth

_WINDOW_METRES, _WINDOW_TRACES, _WINDOW_SECONDS, _OVERLAP = 800.0, (12, 96), 0.77, 3
# In s/m: the steepest of any signal; and beyond the P waves' moveout, that of most converted waves and of steep dips.
_STEEPEST, _SHEAR_SLOPE, _STEEP_DIP = 1 / 1400, 1e-4, 2e-4


def average(data: Tensor, radii: Sequence[float]) -> Tensor:
    """Over neighbouring coefficients. Wavenumber is periodic."""
    return smooth(data, radii, wrap=(-2,))


class MoveoutFrame:
    """`fk` maps working traces to (windows along the line, windows in time, wavenumber, frequency).

    Working traces are in their order along the line, and hold every `step`-th sample after the first arrivals, with a
    t-gain. `z` has at least two live traces.
    """

    def __init__(self, z: Tensor, line: Line, dt: float, step: int) -> None:
        self.dt, self._step, self._shape = dt * step, step, z.shape
        # A dead trace keeps its place on the line, unless it has none and so was put at the node.
        placed = np.flatnonzero(to_array(z.any(1).float()).astype(bool) | (line.offset > 0))
        self._order = placed[np.argsort(line.along[placed], kind="stable")]
        self.along, z = line.along[self._order], z[self._order]
        line = Line(self.along, line.offset[self._order], line.times)
        steepest, self._window = steepest_signal(z, line, find_velocity(z, line))
        self._gain = to_tensor(line.times.clip(min=0) + 0.05, z.device)
        self._gain /= float((z * self._window * self._gain).square().mean().sqrt()) or 1.0
        self.spacing = usual_step(self.along) or 1.0
        traces = _OVERLAP * round(np.clip(_WINDOW_METRES / self.spacing, *_WINDOW_TRACES) / _OVERLAP)
        samples = 2 * _OVERLAP * max(2, round(_WINDOW_SECONDS / self.dt / (2 * _OVERLAP)))
        self.fk = LocalFK((len(z), -(-z.shape[1] // step)), (traces, samples), _OVERLAP)

        # Each window's place, and the steepest slope of signal there.
        middles = self.fk.centres_across.clip(0, len(z) - 1).astype(int)
        instants = (step * self.fk.centres).clip(0, z.shape[1] - 1).astype(int)
        self.times = to_tensor(line.times[instants, None, None].clip(min=0), z.device)
        self.steepest = steepest[middles][:, instants, None, None].clamp(max=_STEEPEST)
        self.hertz = torch.fft.rfftfreq(self.fk.window[1], self.dt, device=z.device)

        # Wavenumbers away from the node, in cells. An aliased one is taken to be the nearest to the converted waves'.
        cells_a_slope = self.hertz * (traces * self.spacing)
        side = to_tensor(np.where(self.along[middles] < 0, 1, -1)[:, None, None, None], z.device)
        lowest = (self.steepest + _SHEAR_SLOPE) * cells_a_slope - traces / 2
        outward = (side * torch.arange(traces, device=z.device)[:, None] - lowest) % traces + lowest
        self.from_signal = outward - (half := self.steepest * cells_a_slope / 2)
        """How far each lies from the middle of the signal's wavenumbers, in cells."""
        self.beyond_signal = self.from_signal.abs() - half - DIP * cells_a_slope
        """And from their edge, negative within them."""
        self.within_signal = 1 - self.beyond_signal.clamp(0, 1)
        self.too_steep = (self.beyond_signal - _STEEP_DIP * cells_a_slope - 0.5).clamp(0, 1)
        """1 where even a dipping reflection does not reach."""

    def working(self, data: Tensor) -> Tensor:
        return decimate(data[self._order] * self._window * self._gain, self._step)

    def working_horizontals(self, horizontals: Sequence[Array]) -> Tensor:
        """Stacked, with unit power together, so that the node's heading does not matter."""
        scale = max(map(rms, horizontals))
        both = torch.stack([self.working(to_tensor(each, self._gain.device, scale)) for each in horizontals])
        return both / (both.square().mean().sqrt() + 1e-20)

    def recorded(self, working: Tensor) -> Tensor:
        data = working.new_zeros(self._shape)
        data[self._order] = interpolate(working, self._step, self._shape[1]) * self._window / self._gain
        return data
