"""The noises of a towed streamer, as (traces, time) at any amplitude."""

import numpy as np

from obnshear.traces import Array


def _random_spectra(traces: int, samples: int, dt: float, rng: np.random.Generator) -> tuple[Array, np.ndarray]:
    """Frequencies and white spectra of records twice as long as wanted, so that they do not look periodic."""
    return np.fft.rfftfreq(2 * samples, dt), np.fft.rfft(rng.standard_normal((traces, 2 * samples)))


def _in_time(spectra: np.ndarray) -> Array:
    return np.fft.irfft(spectra)[:, : spectra.shape[1] - 1]


def swell(shape: tuple[int, ...], dt: float, rng: np.random.Generator) -> Array:
    """A rumble of about 1.5 to 5 Hz, under a log-normal gain that changes slowly in time and from trace to trace."""
    frequency, white = _random_spectra(2 * shape[0], shape[1], dt, rng)
    rumble = _in_time(white[: shape[0]] * frequency / np.hypot(frequency, 1.5) / (1 + (frequency / 5) ** 2))
    slow = _in_time(white[shape[0] :] * np.exp(-((frequency / 0.8) ** 2)))
    return rumble * np.exp(0.6 * slow / (slow.std() or 1) + rng.normal(0, 0.7, (shape[0], 1)))


def _travelling(
    distance: Array, samples: int, dt: float, band: tuple[float, float], speed: float, rng: np.random.Generator
) -> Array:
    """One random signal in that `band`, delayed by distance / speed."""
    frequency, white = _random_spectra(1, samples, dt, rng)
    colour = np.exp(-(((2 * frequency - sum(band)) / (band[1] - band[0])) ** 4))
    return _in_time(white * colour * np.exp(-2j * np.pi * frequency * distance[:, None] / speed))


def tug(offsets: Array, samples: int, dt: float, rng: np.random.Generator) -> Array:
    """Jerks of the vessel run down the cable and die away."""
    distance = np.abs(offsets - offsets[0])
    return _travelling(distance, samples, dt, (3, 10), 1700, rng) * np.exp(-distance / 600)[:, None]


def cable(offsets: Array, samples: int, dt: float, rng: np.random.Generator) -> Array:
    """Slow vibrations spread both ways from three points of the cable."""
    distances = np.abs(offsets - rng.choice(offsets, 3)[:, None])
    return np.sum(
        [_travelling(each, samples, dt, (2, 6), 60, rng) * np.exp(-each / 100)[:, None] for each in distances], 0
    )
