"""The working copies of one gather's components."""

import functools
from collections.abc import Mapping

import numpy as np

from obnshear.screening.flaws import Mask, find_flaws, set_aside
from obnshear.traces import Array, Separation, joined, live_samples, separate


class ScreenedGather:
    """`main` is the working copy of the data to be cleaned, and `others` those of the other components by name."""

    def __init__(
        self, raw: Array, others: Mapping[str, Array], dt: float, noise: bool = True, drift: bool = True
    ) -> None:
        self._raw, self._main = raw, find_flaws(raw, dt, noise, drift)
        self._others = {name: find_flaws(data, dt, noise, drift) for name, data in others.items()}
        self.main = self._main.working_copy(raw)
        self.others = {name: self._others[name].working_copy(data) for name, data in others.items()}

    def good(self, *names: str) -> Mask:
        """Where the main data are live, and neither they nor the named components are flawed."""
        # A component with nothing left in it is not used, and so spoils nothing.
        others = (self._others[name] for name in names if self.others[name].any())
        masks = (flaws.good() for flaws in (self._main, *others))
        return functools.reduce(np.logical_and, masks, live_samples(self._raw))

    @property
    def flawed_traces(self) -> int:
        return int(np.logical_or.reduce([each.flawed_traces for each in (self._main, *self._others.values())]).sum())

    def separate(self, noise: Array, report: str = "", curve: Array | None = None) -> Separation:
        """Take `noise` from the raw data, whose own flawed samples stay as they are."""
        counts = {"the input": self._main.counts} | {name.upper(): each.counts for name, each in self._others.items()}
        return separate(self._raw, noise * self._main.good(), joined(set_aside(counts), report), curve)
