"""Parameters of the shear methods. They stand apart from the methods so that help pages need no torch."""

from dataclasses import dataclass

from obnshear.errors import ObnshearError
from obnshear.params import Compute, Settings, param


@dataclass(frozen=True, kw_only=True)
class SubtractSettings(Compute):
    """Parameters of `subtract` and sfobnsub."""

    method: str = param("auto", "How to predict the noise.", choices=("auto", "unet", "ls", "irls", "ratio"))
    strength: float = param(
        1.0, "With p: above 1 removes more noise and more signal, below 1 less of both.", least=0, most=100
    )
    length: float | None = param(
        None, "Filter length: the longest delay tried (auto, 0.32), or the span (ls and irls, 0.04).", unit="s", least=0
    )
    window1: float = param(1.0, "ls, irls: window length in time.", unit="s", above=0)
    window2: int = param(48, "ls, irls: window width.", unit="traces", least=1)
    taps2: int = param(1, "ls, irls: filter width, the paper's q.", unit="traces", least=1, most=9)
    eps: float = param(1e-3, "ls, irls: damping, relative to the horizontals' power in a window.", above=0)
    niter: int | None = param(
        None, "Reweightings (irls, 10), or training steps for each horizontal (unet, 600; as published, 500).", least=1
    )
    order: str = param(
        "auto", "unet: which horizontal goes first; auto takes the stronger leak.", choices=("auto", "xy", "yx")
    )
    recipe: str = param(
        "protected",
        "unet: protected uses a noise-weighted loss and stops on held-out samples; published uses plain L2, "
        "0..1 scaling and all niter steps on the whole gather.",
        choices=("protected", "published"),
    )
    width: int = param(8, "unet: channels of the first level.", least=1, most=128)
    lr: float | None = param(None, "unet: learning rate (0.005; as published, 0.001).", above=0)
    decay: float = param(0.0, "unet: weight decay.", least=0)


@dataclass(frozen=True, kw_only=True)
class UpDownSettings(Compute):
    """Parameters of `updown` and sfjsr."""

    rho: float = param(1000.0, "Density of the water.", unit="kg/m^3", least=100)
    vel: float = param(1500.0, "Speed of sound in the water.", unit="m/s", least=100)
    lam: float = param(1.3, "Weight of the noise in equation 4; lam in Python.", least=0, key="lambda")
    mu: float = param(1.0, "Weight of the L1 norm, relative to the largest coefficient of P.", least=0)
    niter: int = param(25, "Iterations of the solver.", least=1)
    calib: bool = param(True, "Estimate the filter between the sensors. n trusts the units to be Pa and m/s.")
    length: float = param(0.04, "calib: length of that filter.", unit="s", least=0, most=1)
    depth: float | None = param(None, "calib: water depth. Default: found from the gather.", unit="m", above=0)

    def half_filter(self, dt: float) -> int:
        return round(self.length / dt / 2)


@dataclass(frozen=True, kw_only=True)
class _Cut(Compute):
    vcut: float = param(1450.0, "Events slower than this are shear.", unit="m/s", least=10)
    vmin: float = param(300.0, "The slowest event to model.", unit="m/s", least=10)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vmin >= self.vcut:
            raise ObnshearError(f"vmin={self.vmin:g}: expected less than vcut={self.vcut:g}")


@dataclass(frozen=True, kw_only=True)
class RadonSettings(_Cut):
    """Parameters of `radon_shear` and sfradonshear."""

    kind: str = param("linear", "The shape of events.", choices=("linear", "parabolic"))
    taper: float = param(0.05, "The cut reaches full strength at vcut / (1 + taper).", least=0)
    sparse: bool = param(True, "Reweight towards few slopes. n gives damped least squares.")
    niter: int = param(2, "sparse: solutions for each block of frequencies.", least=1)
    eps: float = param(0.01, "Damping, relative to the power of the data.", least=1e-5)
    fmax: float | None = param(None, "Leave higher frequencies alone. Default: where the data end.", unit="Hz", above=0)
    np: int | None = param(None, "Slopes in the tau-p panel. Default: from the geometry.", least=2, most=10001)
    dp: float | None = param(None, "Their interval.", unit="s/m or s/m^2", above=0)
    p0: float | None = param(None, "The first of them.", unit="s/m or s/m^2")


@dataclass(frozen=True, kw_only=True)
class PolarSettings(Settings):
    """Parameters of `polar_shear` and sfpolarshear."""

    length: float = param(0.1, "The sliding window, best about two periods.", unit="s", above=0)
    angle: float = param(60.0, "Keep motion within this angle of the vertical.", unit="degrees", least=0, most=90)
    taper: float = param(30.0, "The width of the transition around that angle.", unit="degrees", above=0)
    power: float = param(0.5, "Weight by linearity to this power; 0 ignores it.", least=0)


@dataclass(frozen=True, kw_only=True)
class HpasSettings(_Cut):
    """Parameters of `train_hpas` and sfhpas."""

    recipe: str = param(
        "improved", "How to make the training pairs, and the network.", choices=("improved", "published")
    )
    niter: int | None = param(None, "Training steps (900), or epochs as published (200).", least=1)
    lr: float | None = param(None, "Learning rate (0.004; as published, 0.001).", above=0)
    width: int | None = param(None, "Channels (16; as published, 64).", least=1, most=256)
    depth: int = param(17, "published: layers of the DnCNN.", least=2, most=64)
    ntrain: int = param(12, "The most gathers to train on. Large gathers lower it, to bound memory.", least=1)
