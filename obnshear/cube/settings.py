"""Parameters of the cube methods."""

from dataclasses import dataclass
from typing import Any

from obnshear.params import HIGHEST, LONGEST, MOST_STEPS, Compute, if_given, param, usual

_RECIPES = {
    "improved": {"nzone": 24, "niter": 4000, "lr": 0.006},
    "published": {"nzone": 192, "niter": 12, "lr": 0.001},
}
_BY_RECIPE: Any = None


@dataclass(frozen=True, kw_only=True)
class MrnSettings(Compute):
    """Parameters of `train_mrn` and sfmrn."""

    recipe: str = param("improved", "How to choose the zones and train.", choices=tuple(_RECIPES))
    select: str = param("ssim", "Keep the most unlike zones, or any drawn at random.", choices=("ssim", "random"))
    ssim: float = param(0.4, "A zone is kept only if its SSIM with every kept zone is at most this.", least=-1, most=1)
    nzone: int = param(
        _BY_RECIPE,
        "The most zones to train on: 24 of up to 41 by 40 by 64 samples, or as published 192 of 40 by 20 by 20.",
        least=1,
        most=1000,
    )
    niter: int = param(
        _BY_RECIPE,
        "Training steps (at most 4000, or down to a quarter on a small cube), or epochs as published (12).",
        least=1,
        most=MOST_STEPS,
    )
    refine: int = param(
        4, "improved: rounds on the network's own estimate, after the even and odd traces.", least=0, most=100
    )
    lr: float = param(_BY_RECIPE, "Learning rate (0.006; as published, 0.001).", above=0, most=1e9)
    width: int = param(16, "Channels of the first level.", least=2, most=128)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, default in _RECIPES[self.recipe].items():
            if if_given(getattr(self, name)) is None:
                object.__setattr__(self, name, usual(default))


@dataclass(frozen=True, kw_only=True)
class MssaSettings(Compute):
    """Parameters of `mssa` and sfmssa."""

    rank: int = param(3, "Plane waves to keep in a window.", least=1, most=4096)
    damping: float = param(
        3.0, "Exponent of the damping of the kept singular values; 0 gives plain MSSA.", least=0, most=1000
    )
    window1: float = param(0.128, "Window length in time.", unit="s", above=0, most=LONGEST)
    window2: int = param(16, "Window width on axis 2.", unit="traces", least=1, most=256)
    window3: int = param(16, "Window width on axis 3.", unit="traces", least=1, most=256)
    fmin: float = param(0.0, "Lower frequencies are removed.", unit="Hz", least=0, most=HIGHEST)
    fmax: float | None = param(
        None, "Higher frequencies are removed. Default: none are.", unit="Hz", above=0, most=HIGHEST
    )
