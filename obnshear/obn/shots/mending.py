"""A working gather in which the shots that differ are made like the others, and the way back from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from obnshear.obn.gather import ReceiverGather
from obnshear.traces import Array, live_samples
from obnshear.volume import Volume

_ALL = slice(None)
_HUM_ROUNDS, _HUM_SECONDS = 3, 0.1


def shifted(traces: Array, later: NDArray[np.intp]) -> Array:
    """(traces, time), each by whole samples, so that nothing is lost but its end."""
    if not later.any():
        return traces
    places = np.arange(traces.shape[1]) - later[:, None]
    inside = (places >= 0) & (places < traces.shape[1])
    return np.where(inside, np.take_along_axis(traces, places.clip(0, traces.shape[1] - 1), 1), np.float32(0))


def _without_hum(traces: Array, dt: float, hertz: Sequence[float]) -> Array:
    """Less a sinusoid at each frequency, whose size and phase may drift along the trace.

    It is fitted where the rest is quiet. Otherwise it would spread the direct wave's share of it over the trace.
    """
    samples, live = traces.shape[1], live_samples(traces)
    waves = np.exp(2j * np.pi * dt * np.outer(hertz, np.arange(samples)))
    basis = np.vstack(
        [each for part in (waves, waves * np.linspace(-1, 1, samples)) for each in (part.real, part.imag)]
    )
    products, rest = (basis[:, None] * basis).reshape(-1, samples).T, traces.astype(float)
    for _ in range(_HUM_ROUNDS):
        power = uniform_filter1d(rest**2, round(_HUM_SECONDS / dt) + 1).clip(min=0)
        weights = live / (power / (power.mean(1, keepdims=True) + 1e-300) + 1e-6)
        normal = (weights @ products).reshape(-1, len(basis), len(basis)) + 1e-6 * np.eye(len(basis))
        rest = traces - np.linalg.solve(normal, ((weights * traces) @ basis.T)[..., None])[..., 0] @ basis
    return np.where(live, rest, 0).astype(np.float32)


@dataclass
class Mending:
    """Arrays are (lines, shots). A shot is moved `delay` samples earlier, and multiplied by its factor.

    The factors are by component. That of "xy" is complex, and turns X + iY. Zero sets a trace aside.
    """

    delay: NDArray[np.intp]
    factors: dict[str, np.ndarray] = field(default_factory=dict)
    hum: Sequence[float] = ()
    """Frequencies that are taken out of every trace."""

    @classmethod
    def none(cls, gather: ReceiverGather) -> "Mending":
        return cls(np.zeros(gather.shape[:2], np.intp))

    def factor(self, name: str) -> np.ndarray:
        return self.factors.setdefault(name, np.ones(self.delay.shape, np.complex64 if name == "xy" else np.float32))

    def of_horizontals(self) -> "Mending":
        """What makes X and Y agree with each shot's own Z. What was set aside stays as it is."""
        z, xy = (np.where(self.factor(name) == 0, 1, self.factor(name)) for name in ("z", "xy"))
        return Mending(0 * self.delay, {"xy": xy / z} if (xy != z).any() else {})

    def applied(self, gather: ReceiverGather) -> ReceiverGather:
        if not (self.factors or self.hum or self.delay.any()):
            return gather
        raw: dict[str, Volume] = {name: _Mended(gather.raw, name, self, gather.dt) for name in gather.raw}
        return ReceiverGather(raw, gather.dt, gather.headers, gather.dx, gather.start).on(gather.device)

    def undo(self, volume: Volume, name: str) -> None:
        """In place, give a result in the units of that component each shot's own clock, gain and sign."""
        factor = self.factors.get(name, np.ones(self.delay.shape, np.float32))
        back = np.divide(1, factor, out=np.ones_like(factor), where=factor != 0)
        for line in np.flatnonzero(((back != 1) | (self.delay != 0)).any(1)).tolist():
            volume[line] = shifted(volume[line], self.delay[line]) * back[line, :, None]


class _Mended:
    """One component, worked out as it is read."""

    def __init__(self, raw: Mapping[str, Volume], name: str, mending: Mending, dt: float) -> None:
        self.shape, self._raw, self._name, self._mending, self._dt = raw[name].shape, raw, name, mending, dt

    def _line(self, line: int, shots: Any) -> Array:
        mending, name = self._mending, self._name
        traces = self._raw[name][line, shots, :]
        if (
            name in ("x", "y")
            and "xy" in mending.factors
            and ((turn := mending.factors["xy"][line, shots, None]) != 1).any()
        ):
            other = self._raw["y" if name == "x" else "x"][line, shots, :]
            traces = turn.real * traces + (-1 if name == "x" else 1) * turn.imag * other
        if name in mending.factors:
            traces = traces * mending.factors[name][line, shots, None]
        traces = _without_hum(traces, self._dt, mending.hum) if mending.hum else traces
        return shifted(traces, -mending.delay[line, shots])

    def __getitem__(self, where: Any) -> Array:
        lines, shots, times = (*where, _ALL, _ALL)[:3] if isinstance(where, tuple) else (where, _ALL, _ALL)
        if isinstance(lines, slice):
            return np.stack([self[line, shots, times] for line in range(self.shape[0])[lines]])
        return self._line(lines, [shots])[0, times] if np.isscalar(shots) else self._line(lines, shots)[:, times]

    def __setitem__(self, where: Any, value: Array) -> None:
        raise TypeError("a working copy is read only")
