"""The node as it lies: its position, clock, water layer, orientation and sensors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from obnshear.params import Settings, param
from obnshear.traces import Array

WATER_SPEED, SPEED_SPREAD = 1500.0, 20.0
ECHO, FIRST_ARRIVALS = "the sea-surface echo", "the first arrivals"

Source = Literal["given", "measured", "assumed"]


@dataclass(frozen=True, kw_only=True)
class Facts(Settings):
    """The numbers of a model, under the keys of its record. Each default is what is assumed."""

    water_depth: float = param(100.0, "At the node.", unit="m", above=0, most=12_000)
    water_speed: float = param(WATER_SPEED, "Of sound.", unit="m/s", least=100, most=10_000)
    shift_x: float = param(0.0, "The node's position less the headers', along sx.", unit="m", least=-1e5, most=1e5)
    shift_y: float = param(0.0, "The same along sy.", unit="m", least=-1e5, most=1e5)
    time_zero: float = param(
        0.0, "When the peak of the shot's pulse left it, on the record's clock.", unit="s", least=-1e5, most=1e5
    )
    slope_x: float = param(0.0, "How the seabed deepens along sx.", unit="degrees", least=-30, most=30)
    slope_y: float = param(0.0, "The same along sy.", unit="degrees", least=-30, most=30)
    tilt: float = param(0.0, "Between the Z sensor and the vertical.", unit="degrees", least=0, most=180)
    tilt_azimuth: float = param(0.0, "Where the Z sensor's lower end leans, from sx towards sy.", unit="degrees")
    heading: float = param(0.0, "Of the X sensor once the node is set upright, from sx towards sy.", unit="degrees")
    handedness: int = param(1, "1 if Y lies from X as sy does from sx, and -1 if on the other side.", least=-1, most=1)
    gain_x: float = param(1.0, "Of the X sensor, over that of Z.", least=1e-9, most=1e9)
    gain_y: float = param(1.0, "The same of Y.", least=1e-9, most=1e9)
    radial: int = param(0, "1 if X and Y have been turned to radial and transverse.", least=0, most=1)
    calibration: float = param(1.0, "P over Z where both sensors are flat; negative if their polarities differ.")
    derivative: int = param(0, "1 for an accelerometer, -1 for a differentiated hydrophone.", least=-1, most=1)
    geophone: float = param(0.0, "The geophone's natural frequency; 0 if it is flat.", unit="Hz", least=0, most=100)
    damping: float = param(0.7, "The geophone's damping, as a share of critical.", above=0, most=10)
    lowcut: float = param(0.0, "The corner of the hydrophone's first-order low cut.", unit="Hz", least=0, most=100)
    lag: float = param(0.0, "How much later Z is than P.", unit="s", least=-0.1, most=0.1)


@dataclass(frozen=True, kw_only=True)
class NodeModel(Facts):
    sources: Mapping[str, Source] = field(default_factory=dict)
    """By key. What is not here is assumed."""
    errors: Mapping[str, float] = field(default_factory=dict)
    """Standard errors, by key."""
    statics: tuple[tuple[float, float], ...] = ()
    """How much later than `time_zero` each line's direct wave is, and the error of that. NaN where it is unknown."""
    trim: tuple[tuple[float, float, float], ...] = ()
    """What Z's response has beyond the sensors' figures, as (Hz, dB, degrees)."""
    calibrated_on: str = ""
    """What a measured calibration rests on."""
    explained: float = 0.0
    """The share of Z that cross-ghosting accounts for with it."""
    position_doubt: str = ""
    """Why the first breaks do not give the position, the clock and the water layer."""
    calibration_doubt: str = ""
    """Why nothing may be removed on the strength of the calibration."""
    tilt_doubt: str = ""
    """Why the tilt is not measured, where there is evidence."""
    swapped: str = ""
    """Which components look swapped. Nothing is then measured."""
    levelled: bool = False
    """Whether an earlier program has turned Z to the vertical, as far as that was needed."""
    in_si_units: bool = False
    """Whether the calibration is only the water's impedance."""

    def knows(self, *keys: str) -> bool:
        return all(key in self.sources for key in keys)

    def is_given(self, *keys: str) -> bool:
        return all(self.sources.get(key) == "given" for key in keys)

    def error(self, key: str) -> float:
        return self.errors.get(key, 0.0 if self.knows(key) else math.inf)

    def given(self, **values: Any) -> "NodeModel":
        """With the user's figures. None stands for no figure."""
        values = {key: value for key, value in values.items() if value is not None}
        errors = {key: error for key, error in self.errors.items() if key not in values}
        return replace(self, **values, sources={**self.sources, **dict.fromkeys(values, "given")}, errors=errors)

    def measured(self, values: Mapping[str, Any], errors: Mapping[str, float]) -> "NodeModel":
        """With those of the `values` that were not given. One that has no error is a best guess, and stays assumed."""
        values = {key: value for key, value in values.items() if not self.is_given(key)}
        known = {key: errors[key] for key in values if key in errors}
        sources: dict[str, Source] = {key: each for key, each in self.sources.items() if key not in values}
        return replace(
            self,
            **values,
            sources=sources | dict.fromkeys(known, "measured"),
            errors={key: each for key, each in self.errors.items() if key not in values} | known,
        )

    def in_known_units(self, impedance: float) -> "NodeModel":
        """With flat sensors of one polarity, whose ratio is the water's `impedance`. A given accelerometer stays."""
        flat = self.given(
            calibration=impedance,
            derivative=self.derivative * self.is_given("derivative"),
            geophone=0.0,
            lowcut=0.0,
            lag=0.0,
        )
        return replace(flat, trim=(), calibrated_on="", calibration_doubt="", in_si_units=True)

    @property
    def speed_error(self) -> float:
        return min(self.error("water_speed"), SPEED_SPREAD)

    @property
    def ghost_delay(self) -> float:
        """The vertical trip to the sea surface and back, in seconds."""
        return 2 * self.water_depth / self.water_speed

    def with_ghost_delay(self, delay: float, error: float = 0.0) -> "NodeModel":
        """At the depth that gives it. A direct wave that has been timed stays where it is."""
        if self.is_given("water_depth"):
            return self
        depth, speed = delay * self.water_speed / 2, self.water_speed
        values = {"water_depth": depth}
        errors = {"water_depth": math.hypot(error * speed / 2, depth * self.speed_error / speed)}
        if self.knows("time_zero"):
            values["time_zero"] = self.time_zero - (delay - self.ghost_delay) / 2
            errors["time_zero"] = math.hypot(self.error("time_zero"), error / 2)
        return self.measured(values, errors)

    @property
    def sensor_axes(self) -> Array:
        """Rows X, Y and Z, along sx, sy and down."""
        lean = self.tilt * np.exp(1j * np.radians(self.tilt_azimuth))
        return sensor_axes(lean.real, lean.imag, self.heading, self.handedness)

    def response(self, hertz: Array) -> np.ndarray:
        """c(f), which turns cos θ times a downgoing wave on P into the same wave on Z."""
        figures = {key: getattr(self, key) for key in ("derivative", "geophone", "damping", "lowcut", "lag")}
        knots, decibels, degrees = np.array(self.trim or [(1.0, 0.0, 0.0)]).T
        trim = 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees))
        octaves = np.log2(np.maximum(hertz, 1e-3))
        return (
            sensor_response(2j * np.pi * np.maximum(hertz, 1e-3), **figures)
            * np.interp(octaves, np.log2(knots), trim)
            / self.calibration
        )

    @property
    def mid_band_gain(self) -> float:
        """|c| at 20 Hz, above any geophone's resonance and within any source's band."""
        return float(np.abs(self.response(np.array(20.0))))


def sensor_axes(lean_x: float, lean_y: float, heading: float, handedness: int) -> Array:
    """Of a node that is turned to its `heading` and then tipped until Z leans so many degrees towards sx and sy."""
    turn, (a, b) = math.radians(heading), np.radians([lean_x, lean_y])
    upright = np.array([[math.cos(turn), math.sin(turn), 0], [-math.sin(turn), math.cos(turn), 0], [0, 0, 1]])
    # Rodrigues' formula, in a form that holds at no tilt.
    skew, angle = np.array([[0, 0, a], [0, 0, b], [-a, -b, 0]]), math.hypot(a, b)
    tip = np.eye(3) + np.sinc(angle / np.pi) * skew + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * skew @ skew
    return np.array([[1], [handedness], [1]]) * upright @ tip.T


def sensor_response(
    s: np.ndarray, derivative: float, geophone: float, damping: float, lowcut: float, lag: float
) -> np.ndarray:
    """Z's over P's, at s = 2πif:    sⁿ · s² / (s² + 2 h ω₀ s + ω₀²) · (s + ωₚ) / s · exp(−s lag)"""
    natural = 2 * np.pi * geophone
    resonance = s**2 / (s**2 + 2 * damping * natural * s + natural**2)
    return s**derivative * resonance * (1 + 2 * np.pi * lowcut / s) * np.exp(-s * lag)
