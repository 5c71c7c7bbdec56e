"""Parameters of sfobnsub."""

from dataclasses import dataclass

from obnshear.params import Compute, param


@dataclass(frozen=True, kw_only=True)
class SubtractSettings(Compute):
    """Parameters of `subtract` and sfobnsub."""

    method: str = param("auto", "How to predict the noise.", choices=("auto", "unet", "ls", "irls", "ratio"))
    strength: float = param(
        1.0,
        "With p: below 1 removes less noise and less signal. Above 1 the mask removes more of both.",
        least=0,
        most=100,
    )
    length: float | None = param(
        None,
        "Filter length: the longest delay tried (auto and unet, 0.32), or the span (ls and irls, 0.04). Delays "
        "end at a quarter of the record, and at 64 taps (unet, 96; a node, 192) at the horizontals' bandwidth.",
        unit="s",
        least=0,
    )
    window1: float = param(1.0, "ls, irls: window length in time.", unit="s", above=0)
    window2: int = param(48, "ls, irls: window width.", unit="traces", least=1)
    taps2: int = param(1, "ls, irls: filter width, the paper's q.", unit="traces", least=1, most=9)
    eps: float = param(1e-3, "ls, irls: damping, relative to the horizontals' power in a window.", above=0)
    niter: int | None = param(
        None,
        "Reweightings (irls, 10), or the most training steps for each horizontal (unet, 600; as published, 500).",
        least=1,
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
    lr: float | None = param(None, "unet: learning rate (0.005; as published, 0.001).", above=0)
    decay: float = param(0.0, "unet: weight decay.", least=0)

    @property
    def longest_delay(self) -> float:
        return 0.32 if self.length is None else self.length
