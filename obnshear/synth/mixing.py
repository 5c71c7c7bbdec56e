"""Noise of known make, to add to a clean gather."""

import math
import zlib
from collections.abc import Callable

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.synth import streamer
from obnshear.synth.settings import MixSettings
from obnshear.synth.wavelet import ricker
from obnshear.traces import Array, rms


def added_noise(
    signal: Array, horizontals: dict[str, Array], times: Array, offsets: Array, dt: float, settings: MixSettings
) -> Array:
    """What to add to `signal`. `horizontals` may hold "x" and "y". With φ the azimuth, the leak is

        (cos tilt − 1) Z + α X + β Y + (sin tilt + coupling × resonance) * (X cos φ + Y sin φ).

    The other noises are added at their share of the signal's RMS, and `snr` then scales the whole.
    """
    rng = np.random.default_rng([settings.seed, zlib.crc32(np.ascontiguousarray(signal).data)])
    tilt, azimuth = math.radians(settings.tilt), math.radians(settings.azimuth)
    noise = (math.cos(tilt) - 1) * signal.astype(float)
    for name, weight, share in (("x", settings.alpha, math.cos(azimuth)), ("y", settings.beta, math.sin(azimuth))):
        direct, rocking = weight + share * math.sin(tilt), share * settings.coupling
        if name in horizontals:
            leak = direct * horizontals[name] + rocking * _resonance(horizontals[name], dt, settings)
            noise += leak * (1 + settings.drift * _smooth_pattern(signal.shape, rng))
        elif max(abs(direct), abs(rocking)) > 1e-12:
            raise ObnshearError(f"{name}= is missing, and alpha, beta, tilt or coupling asks for some of it")
    makers: list[tuple[float, Callable[[], Array]]] = [
        (settings.shear, lambda: _slow_events(times, offsets, settings.mode, rng)),
        (settings.swell, lambda: streamer.swell(signal.shape, dt, rng)),
        (settings.tug, lambda: streamer.tug(offsets, len(times), dt, rng)),
        (settings.cable, lambda: streamer.cable(offsets, len(times), dt, rng)),
        (settings.gauss, lambda: rng.standard_normal(signal.shape)),
    ]
    for level, make in makers:
        if level:
            noise += level * rms(signal) * _unit(make())
    if settings.snr is not None and signal.any():
        gain = np.abs(times) ** settings.tpow
        if not rms(gain * noise):
            raise ObnshearError(f"snr={settings.snr:g} has no noise to scale; expected alpha, gauss or the like")
        noise *= rms(gain * signal) / rms(gain * noise) / 10 ** (settings.snr / 20)
    return noise


def _unit(noise: Array) -> Array:
    return noise / (rms(noise) or 1.0)


def _slow_events(times: Array, offsets: Array, mode: int, rng: np.random.Generator) -> Array:
    """Ricker wavelets on slow hyperbolas. `mode` changes their amplitudes alone."""
    events, amplitudes = np.zeros((len(offsets), len(times))), np.random.default_rng([mode, int(rng.integers(2**32))])
    for apex in rng.uniform(times[0], 0.6 * times[-1] + 0.4 * times[0], 30):
        arrival = apex + np.hypot(rng.uniform(0.05, 0.4), offsets / rng.uniform(550, 950))
        events += amplitudes.normal() * ricker(times - arrival[:, None], rng.uniform(9, 15))
    return events


def _resonance(data: Array, dt: float, settings: MixSettings) -> Array:
    """A damped oscillator's band-pass response, which is 1 at its own frequency."""
    length = 4 * data.shape[-1]
    ratio = np.fft.rfftfreq(length, dt) / settings.fres
    friction = 2j * settings.damping * ratio
    return np.fft.irfft(np.fft.rfft(data, length) * friction / (1 - ratio**2 + friction), length)[:, : data.shape[-1]]


def _smooth_pattern(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """A plane wave of amplitude 1 with under one cycle along each axis."""
    across, along = (np.linspace(0, rng.uniform(3, 6) * rng.choice([-1, 1]), size) for size in shape)
    return np.sin(across[:, None] + along + rng.uniform(0, 2 * np.pi))
