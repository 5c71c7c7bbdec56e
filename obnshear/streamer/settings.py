"""Parameters of the streamer methods."""

from dataclasses import dataclass

from obnshear.params import MOST_STEPS, Compute, param, usual


@dataclass(frozen=True, kw_only=True)
class SwellSettings(Compute):
    """Parameters of `train_swellnet` and sfswellnet."""

    niter: int = param(
        usual(2000),
        "Training steps. Unless it is given, small inputs take down to a quarter, and a stall ends them.",
        least=1,
        most=MOST_STEPS,
    )
    lr: float = param(0.004, "Learning rate.", above=0, most=1e9)
    width: int = param(16, "Channels of the first level.", least=1, most=128)
    minsnr: float = param(-15.0, "The strongest noise to train on, as a shot's SNR.", unit="dB", least=-60, most=20)


@dataclass(frozen=True, kw_only=True)
class BlindTraceSettings(Compute):
    """Parameters of `train_btn` and sfbtn."""

    axis: int = param(
        2, "The axis along which noise is random: 2 for common-channel gathers, 3 for shots.", least=2, most=3
    )
    niter: int = param(usual(700), "Training steps. Unless it is given, a stall ends them.", least=1, most=MOST_STEPS)
    lr: float = param(0.005, "Learning rate.", above=0, most=1e9)
    width: int = param(8, "Channels of each level.", least=1, most=128)
