"""Parameters of the cube methods."""

from dataclasses import dataclass

from obnshear.params import Compute, param


@dataclass(frozen=True, kw_only=True)
class MrnSettings(Compute):
    """Parameters of `train_mrn` and sfmrn."""

    select: str = param("ssim", "Keep unlike zones only, or any drawn at random.", choices=("ssim", "random"))
    ssim: float = param(0.4, "A zone is kept if its SSIM with every kept zone is at most this.", least=-1, most=1)
    nzone: int = param(48, "The most zones to train on, each of up to 41 by 40 by 64 samples.", least=1, most=1000)
    niter: int = param(6000, "The most steps of a training.", least=1)
    refine: int = param(
        5, "Rounds of training on the network's own estimate, after the even and odd traces.", least=0, most=100
    )
    lr: float = param(0.004, "Learning rate.", above=0)
    width: int = param(16, "Channels of the first level.", least=2, most=128)


@dataclass(frozen=True, kw_only=True)
class MssaSettings(Compute):
    """Parameters of `mssa` and sfmssa."""

    rank: int = param(3, "Plane waves to keep in a window.", least=1)
    damping: float = param(3.0, "Exponent of the damping of the kept singular values; 0 gives plain MSSA.", least=0)
    window1: float = param(0.128, "Window length in time.", unit="s", above=0)
    window2: int = param(16, "Window width on axis 2.", unit="traces", least=1, most=256)
    window3: int = param(16, "Window width on axis 3.", unit="traces", least=1, most=256)
    fmin: float = param(0.0, "Lower frequencies are removed.", unit="Hz", least=0)
    fmax: float | None = param(None, "Higher frequencies are removed. Default: none are.", unit="Hz", above=0)
