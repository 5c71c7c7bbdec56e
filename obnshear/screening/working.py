"""The working copy of a volume of any size, made as it is read."""

from collections import Counter
from typing import Any

import numpy as np
import torch

from obnshear.device import CPU
from obnshear.screening.flaws import Flaws, find_flaws
from obnshear.traces import Array
from obnshear.volume import Volume

_ALL = slice(None)


class ScreenedVolume:
    """Each gather is searched once, when it is first read, and only its flaws are kept."""

    def __init__(self, raw: Volume, dt: float, noise: bool = True, drift: bool = True) -> None:
        self.raw, self.shape, self._options = raw, raw.shape, (dt, noise, drift)
        self._flaws: dict[int, Flaws] = {}

    def search(self, gather: int, samples: Array, device: torch.device = CPU, name: str = "the samples") -> Flaws:
        """For a caller that has read the gather's `samples` itself. An error gives their `name`."""
        self._flaws[gather] = find_flaws(samples, *self._options, device, name)
        return self._flaws[gather]

    def flaws(self, gather: int) -> Flaws:
        return self._flaws.get(gather) or self.search(gather, self.raw[gather, :, :])

    @property
    def counts(self) -> Counter[str]:
        """In the gathers read so far."""
        return sum((flaws.counts for flaws in self._flaws.values()), Counter())

    def __getitem__(self, where: Any) -> Array:
        gathers, rows, times = (*where, _ALL, _ALL)[:3] if isinstance(where, tuple) else (where, _ALL, _ALL)
        raw = self.raw[gathers, rows, times]
        if not isinstance(gathers, slice):
            return self.flaws(gathers).working_copy(raw, rows, times)
        pairs = zip(range(self.shape[0])[gathers], raw, strict=True)
        return np.stack([self.flaws(number).working_copy(each, rows, times) for number, each in pairs])

    def __setitem__(self, where: Any, value: Array) -> None:
        raise TypeError("a working copy is read only")
