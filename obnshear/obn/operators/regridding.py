"""Interpolate shots to a fine grid. They are aliased, so it is done after a normal moveout."""

import numpy as np
import torch
from scipy.spatial import KDTree

from obnshear.traces import Array
from obnshear.transforms.regrid import Weights, kriging
from obnshear.transforms.smooth import fade

MARGIN = 200.0
"""A grid runs this many metres past the last shots, where the events fade out. A sharp edge would diffract."""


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
