"""The marks that figures are made of: images and spectra on matplotlib axes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from obnshear.io.header import Axis, is_length, unit_scale
from obnshear.qc.section import Section, caption
from obnshear.traces import Array

SPECTRUM_RANGE_DB = 50


def image(axes: Axes, section: Section, low: float, high: float, colours: str = "gray_r") -> AxesImage:
    left, right = (section.across.o + section.across.d * at for at in (-0.5, section.across.n - 0.5))
    top, bottom = (section.down.o + section.down.d * at for at in (-0.5, section.down.n - 0.5))
    axes.set(title=section.title, xlabel=caption(section.across), ylabel=caption(section.down))
    # Left to itself matplotlib would draw a wide trace as a block in one direction and smooth it in the other.
    return axes.imshow(
        section.data.T,
        colours,
        aspect="equal" if section.is_map else "auto",
        vmin=low,
        vmax=high,
        extent=(left, right, bottom, top),
        interpolation="nearest" if section.are_receivers else "hanning",
    )


def percentile_clip(data: Array, percentile: float) -> float:
    size = np.abs(data)
    return float(np.percentile(size, percentile) or size.max() or 1.0)


def _decibels(amplitude: Array) -> Array:
    return 20 * np.log10(amplitude + 1e-300)


def _tapered(data: Array, axis: int) -> Array:
    """Fade the ends, since a cut event would spread over the whole spectrum."""
    size = data.shape[axis]
    from_edge = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_edge / (0.03 * size), 1)) ** 2
    return data * np.expand_dims(taper, 1 - axis)


def amplitude_spectrum(section: Section) -> tuple[Array, Array]:
    """Frequencies in Hz, and the RMS over traces in dB."""
    power = np.mean(np.abs(np.fft.rfft(_tapered(section.data, 1))) ** 2, 0)
    return np.fft.rfftfreq(section.down.n, section.dt), _decibels(np.sqrt(power))


def highest_frequency(section: Section) -> float:
    frequency, level = amplitude_spectrum(section)
    return float(min(1.15 * frequency[level >= level.max() - 40][-1], frequency[-1]) or 0.5 / section.dt)


def spectra(axes: Axes, sections: Sequence[Section], fmax: float | None) -> None:
    """In dB below the peak of the first."""
    curves = [amplitude_spectrum(section) for section in sections]
    peak = curves[0][1].max()
    overlay(axes, [(frequency, level - peak) for frequency, level in curves], sections)
    top = max(level.max() for _, level in curves) - peak + 3
    axes.set(xlim=(0, fmax or highest_frequency(sections[0])), ylim=(-SPECTRUM_RANGE_DB, top))
    axes.set(xlabel="Frequency (Hz)", ylabel="Amplitude (dB)")


def overlay(axes: Axes, curves: Sequence[tuple[Array, Array]], sections: Sequence[Section]) -> None:
    lines = [axes.plot(*curve, linewidth=1, color=None if number else "0.25")[0] for number, curve in enumerate(curves)]
    # An older matplotlib leaves out a label that starts with an underscore.
    for text, section in zip(axes.legend(lines, ["?"] * len(lines), frameon=False).get_texts(), sections, strict=True):
        text.set_text(section.title)
    axes.margins(x=0)
    axes.grid(alpha=0.25)


def fk_spectrum(section: Section, fmax: float) -> Section:
    """In dB. An event that arrives later as the coordinate grows has a positive wavenumber."""
    count = 2 * section.across.n
    data = _tapered(_tapered(section.data, 0), 1)[:: int(np.sign(section.across.d)) or 1]
    level = _decibels(np.abs(np.fft.fftshift(np.fft.ifft(np.fft.rfft(data), count, axis=0), 0)))
    metric = is_length(section.across.unit)
    spacing = abs(section.across.d) * unit_scale(section.across.unit, "length") / 1e3 if metric else 1.0
    wavenumber = Axis(count, -0.5 / spacing, 1 / (count * spacing), "Wavenumber", "1/km" if metric else "1/trace")
    frequency = Axis(level.shape[1], 0.0, 1 / (section.down.n * section.dt), "Frequency", "Hz")
    return Section(level, frequency, wavenumber, section.title).zoomed(None, fmax, None, None)


def octave(section: Section, centre: float) -> Array:
    """A trapezoid with corners at half, one, two and four times `centre`, as in Roberts et al."""
    length = 2 * section.down.n
    corners = centre * np.array([0.5 * (centre > 2), 1, 2, 4])
    gain = np.interp(np.fft.rfftfreq(length, section.dt), corners, [0, 1, 1, 0])
    return np.fft.irfft(np.fft.rfft(section.data, length) * gain, length)[:, : section.down.n]
