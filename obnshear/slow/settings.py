"""Parameters of the methods for slow shear."""

from dataclasses import dataclass

from obnshear.errors import ObnshearError
from obnshear.params import HIGHEST, LONGEST, MOST_STEPS, Compute, Settings, param


@dataclass(frozen=True, kw_only=True)
class _Cut(Compute):
    vcut: float = param(1450.0, "Events slower than this are shear.", unit="m/s", least=10, most=1e6)
    vmin: float = param(300.0, "The slowest event to model.", unit="m/s", least=10, most=1e6)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vmin >= self.vcut:
            raise ObnshearError(f"vmin={self.vmin:g}: expected less than vcut={self.vcut:g}")


@dataclass(frozen=True, kw_only=True)
class RadonSettings(_Cut):
    """Parameters of `radon_shear` and sfradonshear."""

    kind: str = param("linear", "The shape of events.", choices=("linear", "parabolic"))
    taper: float = param(0.05, "The cut reaches full strength at vcut / (1 + taper).", least=0, most=100)
    sparse: bool = param(True, "Reweight towards few slopes. n gives damped least squares.")
    niter: int = param(2, "sparse: solutions for each block of frequencies.", least=1, most=MOST_STEPS)
    eps: float = param(0.01, "Damping, relative to the power of the data.", least=1e-5, most=1e6)
    fmax: float | None = param(
        None, "Leave higher frequencies alone. Default: where the data end.", unit="Hz", above=0, most=HIGHEST
    )
    np: int | None = param(None, "Slopes in the tau-p panel. Default: from the geometry.", least=2, most=10001)
    dp: float | None = param(None, "Their interval.", unit="s/m or s/m^2", above=0, most=1000)
    p0: float | None = param(None, "The first of them.", unit="s/m or s/m^2", least=-1000, most=1000)


@dataclass(frozen=True, kw_only=True)
class PolarSettings(Settings):
    """Parameters of `polar_shear` and sfpolarshear."""

    length: float = param(0.1, "The sliding window, best about two periods.", unit="s", above=0, most=LONGEST)
    angle: float = param(60.0, "Keep motion within this angle of the vertical.", unit="degrees", least=0, most=90)
    taper: float = param(30.0, "The width of the transition around that angle.", unit="degrees", above=0, most=3600)
    power: float = param(0.5, "Weight by linearity to this power; 0 ignores it.", least=0, most=100)


@dataclass(frozen=True, kw_only=True)
class HpasSettings(_Cut):
    """Parameters of `train_hpas` and sfhpas."""

    recipe: str = param(
        "improved", "How to make the training pairs, and the network.", choices=("improved", "published")
    )
    niter: int | None = param(
        None, "Training steps (1600; 800 for slow shear), or epochs as published (200).", least=1, most=MOST_STEPS
    )
    lr: float | None = param(
        None, "Learning rate (0.02; about 0.005 for slow shear; as published, 0.001).", above=0, most=1e9
    )
    width: int | None = param(None, "Channels (32; 16 for slow shear; as published, 64).", least=1, most=256)
    depth: int = param(17, "published: layers of the DnCNN.", least=2, most=64)
    ntrain: int = param(
        12, "The most gathers to train on. Large gathers lower it, to bound memory.", least=1, most=10**6
    )
