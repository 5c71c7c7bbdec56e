"""Parameters of sfobncal, sfobnrotate, sfobnsub and sfjsr."""

import itertools
from dataclasses import dataclass

from obnshear.errors import ObnshearError
from obnshear.params import FARTHEST, HIGHEST, LONGEST, MOST_NEIGHBOURS, MOST_STEPS, Compute, as_text, param, usual


def _check_rising(key: str, values: tuple[float, ...]) -> None:
    if any(later <= earlier for earlier, later in itertools.pairwise(values)):
        raise ObnshearError(f"{key}={as_text(values)}: expected rising values")


@dataclass(frozen=True, kw_only=True)
class Controls(Compute):
    """How much may be removed from Z, and where."""

    strength: tuple[float, ...] | float = param(
        1.0,
        "One value acts on the stages that use p: below 1 they remove less noise and less signal, and above 1 more of "
        "both. With times= or offsets= there is a value for each, which scales all that is removed, and 0 leaves the "
        "data as they came. With both, the times count fastest.",
        least=0,
        most=100,
    )
    times: tuple[float, ...] = param(
        (), "Those of strength=, which is linear between them and constant beyond.", unit="s", least=-1e5, most=1e5
    )
    offsets: tuple[float, ...] = param((), "The same for offsets, without a sign.", unit="m", least=0, most=FARTHEST)
    fmin: float | None = param(None, "Nothing is removed below this frequency.", unit="Hz", least=0, most=HIGHEST)
    fmax: float | None = param(None, "Nor above this one. The tapers lie inside.", unit="Hz", above=0, most=HIGHEST)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_rising("times", self.times)
        _check_rising("offsets", self.offsets)
        _check_rising("fmin,fmax", tuple(each for each in (self.fmin, self.fmax) if each is not None))
        found = len(self.strength) if isinstance(self.strength, tuple | list) else 1
        if found != (wanted := (len(self.times) or 1) * (len(self.offsets) or 1)):
            raise ObnshearError(
                f"strength={as_text(self.strength)}: expected {wanted} value{'s' * (wanted > 1)}, one for each of "
                "times= and offsets="
            )


@dataclass(frozen=True, kw_only=True)
class SubtractSettings(Controls):
    """Parameters of `subtract` and sfobnsub."""

    method: str = param("auto", "How to predict the noise.", choices=("auto", "unet", "ls", "irls", "ratio"))
    neighbours: int = param(
        0,
        "With p and the shots' positions: clean each receiver with the help of up to this many nearest others in the "
        "input. It helps where they lie within about 100 m. A split job then needs an overlap.",
        least=0,
        most=MOST_NEIGHBOURS,
    )
    length: float | None = param(
        None,
        "Filter length: the longest delay tried (auto and unet, 0.32), or the span (ls and irls, 0.04). Delays "
        "end at a quarter of the record, and at 64 taps (unet, 96; a node, 192) at the horizontals' bandwidth.",
        unit="s",
        least=0,
        most=LONGEST,
    )
    window1: float = param(1.0, "ls, irls: window length in time.", unit="s", above=0, most=LONGEST)
    window2: int = param(48, "ls, irls: window width.", unit="traces", least=1, most=2**25)
    taps2: int = param(1, "ls, irls: filter width, the paper's q.", unit="traces", least=1, most=9)
    eps: float = param(1e-3, "ls, irls: damping, relative to the horizontals' power in a window.", above=0, most=1e6)
    niter: int | None = param(
        None,
        "Reweightings (irls, 10), or training steps for each horizontal (unet, at most 600; as published, 500).",
        least=1,
        most=MOST_STEPS,
    )
    order: str = param(
        "auto", "unet: which horizontal goes first; auto takes the stronger leak.", choices=("auto", "xy", "yx")
    )
    recipe: str = param(
        "protected",
        "unet: protected adds a linear layer, uses a noise-weighted loss and stops on held-out samples; published "
        "uses plain L2, "
        "0..1 scaling and all niter steps on the whole gather.",
        choices=("protected", "published"),
    )
    width: int = param(8, "unet: channels of the first level.", least=1, most=128)
    lr: float | None = param(None, "unet: learning rate (0.005; as published, 0.001).", above=0, most=1e9)
    decay: float = param(0.0, "unet: weight decay.", least=0, most=1000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.neighbours and self.method != "auto":
            raise ObnshearError(f"neighbours={self.neighbours} needs method=auto, found method={self.method}")

    @property
    def longest_delay(self) -> float:
        return 0.32 if self.length is None else self.length


@dataclass(frozen=True, kw_only=True)
class UpDownSettings(Controls):
    """Parameters of `updown` and sfjsr."""

    rho: float = param(1000.0, "Density of the water.", unit="kg/m^3", least=100, most=1e5)
    vel: float = param(
        usual(1500.0),
        "Speed of sound in the water. With positions it is measured, unless it is given.",
        unit="m/s",
        least=100,
        most=10_000,
    )
    lam: float | None = param(
        None,
        "Weight of the noise in Kumar's equation 4; lam in Python. 1.3 is usual, under 1 removes little, and 0 none. "
        "Default: Z is cleaned as by sfobnsub p=.",
        least=0,
        key="lambda",
        most=1e6,
    )
    mu: float = param(1.0, "Weight of the L1 norm, relative to the largest coefficient of P.", least=0, most=1e6)
    niter: int = param(25, "Iterations of the solver.", least=1, most=MOST_STEPS)
    calib: bool = param(
        True,
        "Estimate the filter between the sensors. n trusts the units to be Pa and m/s, with P positive in compression "
        "and Z positive down. SEG's polarity is the opposite for P.",
    )
    length: float = param(0.04, "Length of the filter that filter= holds.", unit="s", least=0, most=1)
    depth: float | None = param(
        None,
        "Water depth, for calib and for the angles on a node. Default: found from the data.",
        unit="m",
        above=0,
        most=12_000,
    )
    band: tuple[float, ...] = param(
        (), "decon: its lowest and highest frequency. Default: where the signal is.", unit="Hz", least=0, most=HIGHEST
    )
    white: float = param(
        1.0, "decon: white noise, of the downgoing field's power at each frequency.", unit="%", above=0, most=1e4
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.band) not in (0, 2):
            raise ObnshearError(f"band={as_text(self.band)}: expected two frequencies")
        _check_rising("band", self.band)

    def half_filter(self, dt: float) -> int:
        return round(self.length / dt / 2)


@dataclass(frozen=True, kw_only=True)
class CalibrateSettings(Compute):
    """Parameters of `calibrate` and sfobncal: the figures that the user knows, which are then not measured."""

    depth: float | None = param(None, "Water depth.", unit="m", above=0, most=12_000)
    vel: float | None = param(None, "Speed of sound in the water.", unit="m/s", least=100, most=10_000)
    derivative: int | None = param(
        None, "1 for accelerometers, -1 for a differentiated hydrophone, 0 for neither or both.", least=-1, most=1
    )
    geophone: float | None = param(None, "The geophones' natural frequency; 0 if flat.", unit="Hz", least=0, most=100)
    damping: float | None = param(None, "Their damping, as a share of critical.", above=0, most=10)
    lowcut: float | None = param(
        None, "The corner of the hydrophone's first-order low cut.", unit="Hz", least=0, most=100
    )


@dataclass(frozen=True, kw_only=True)
class RotateSettings(Compute):
    frame: str = param(
        "survey", "The horizontals' axes: along sx and sy, or radial and transverse.", choices=("survey", "radial")
    )
