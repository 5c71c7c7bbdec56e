"""What the user lets any method remove from Z:

    removed = weight × min(s, 1) × band * (N₁ + (Nₘ − N₁) max(s − 1, 0) / (m − 1))

s is the strength at the sample's time and offset, m its greatest value, and N the method's noise at a strength. The
weights come after the band, so that a zero leaves a sample exactly as it was.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from obnshear.errors import ObnshearError, warn
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Block
from obnshear.obn.settings import Controls
from obnshear.obn.shots.mending import Mending, shifted
from obnshear.traces import Array, live_samples
from obnshear.transforms.passband import passband
from obnshear.volume import Volume

_ROUNDING = 1e-4


def _hats(values: Array, knots: tuple[float, ...]) -> Array:
    """(values, knots): the weights of linear interpolation."""
    return np.stack([np.interp(values, knots or [0], each) for each in np.eye(len(knots) or 1)], -1)


def is_restrained(controls: Controls, gather: ReceiverGather) -> bool:
    return bool(controls.strength != 1 or controls.fmin or controls.fmax or gather.zones.weight is not None)


class Restraint:
    """Of a `gather` as it was recorded. Noise is that of its shots after the `mending`."""

    def __init__(self, controls: Controls, gather: ReceiverGather, mending: Mending) -> None:
        self._controls, self._gather, self._zones, self._mending = controls, gather, gather.zones, mending
        self._table = np.reshape(controls.strength, (len(controls.offsets) or 1, -1))
        self._varies = bool(controls.times or controls.offsets)
        self.strength = max(float(self._table.max()), float(self._varies))
        """That at which the method is fitted."""
        offsets = gather.headers.offset if gather.headers else gather.zones.offsets
        if controls.offsets and offsets is None:
            raise ObnshearError("offsets= needs the traces' offsets, or their shots' positions")
        self._offsets = np.zeros(gather.shape[:2]) if offsets is None else np.nan_to_num(np.abs(offsets))

    def _mended(self, block: Block, samples: Array) -> Array:
        return shifted(samples.astype(np.float32), -self._mending.delay[block])

    def _strengths(self, block: Block) -> Array:
        times = self._gather.start + self._gather.dt * np.arange(self._gather.shape[2])
        by_offset, by_time = _hats(self._offsets[block], self._controls.offsets), _hats(times, self._controls.times)
        return self._mended(block, by_offset @ self._table @ by_time.T)

    def _weights(self, block: Block, volume: Volume) -> Array:
        weights = volume[block]
        if not (weights.min() > -_ROUNDING and weights.max() < 1 + _ROUNDING):
            raise ObnshearError(
                f"weight= runs from {weights.min():g} to {weights.max():g}, expected 0 to 1; mute a file of ones, as "
                "sfmath output=1 makes"
            )
        return self._mended(block, weights.clip(0, 1))

    def write(self, noise: Volume, method: Callable[[float, Volume], None]) -> None:
        """The `method` writes its noise at a strength to a volume of zeros."""
        method(self.strength, noise)
        if self._table.min() < self.strength > 1:
            method(1.0, usual := self._zones.scratch(noise.shape))
            for block in self._gather.blocks():
                share = (self._strengths(block) - 1).clip(min=0) / (self.strength - 1)
                noise[block] = (1 - share) * usual[block] + share * noise[block]

    def limit(self, noise: Volume) -> None:
        """In place."""
        band, samples, weight = (self._controls.fmin, self._controls.fmax), noise.shape[2], self._zones.weight
        length = fft.next_fast_len(2 * samples, True)
        gain = passband(fft.rfftfreq(length, self._gather.dt), *band).astype(np.float32)
        if not (any(band) or self._varies or weight is not None):
            return
        is_open = not self._varies
        for block in self._gather.blocks():
            removed = noise[block]
            if any(band):
                live = self._mended(block, live_samples(self._gather.raw["z"][block]).astype(np.float32))
                removed = fft.irfft(fft.rfft(removed, length) * gain, length)[:, :samples] * live
            if self._varies:
                strengths = self._strengths(block)
                removed, is_open = removed * strengths.clip(max=1), is_open or bool(strengths.any())
            noise[block] = removed if weight is None else removed * self._weights(block, weight)
        if not gain.any():
            warn("it has no frequency between fmin= and fmax=, so nothing is removed")
        if self._table.any() and not is_open:
            warn("strength= is 0 at all its times and offsets, so nothing is removed; those are in seconds and metres")
