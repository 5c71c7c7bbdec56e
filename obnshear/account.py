"""What a method did to one gather or node: in words for verb=y, and in figures for stats=."""

from dataclasses import dataclass, field

import numpy as np

from obnshear.traces import Array, joined, no_curve

Measure = float | int | str | bool | list


@dataclass
class Account:
    reports: list[str] = field(default_factory=list)
    curve: Array = field(default_factory=no_curve)
    measures: dict[str, Measure] = field(default_factory=dict)

    def add(self, report: str, curve: Array | None = None, **measures: Measure) -> None:
        """Each stage's losses, in dB, go on from those of the one before."""
        self.reports.append(report)
        self.measures |= measures
        if curve is not None:
            self.curve = np.hstack([self.curve, curve + (self.curve[:, -1:] if self.curve.size else 0)])

    @property
    def report(self) -> str:
        return joined(*self.reports)
