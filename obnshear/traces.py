"""What the methods share about a gather: its checks, its live samples and the form of a result."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from obnshear.errors import ObnshearError

Array = NDArray[np.floating]

MAX_GATHER_SAMPLES = 2**25


def no_curve() -> Array:
    return np.zeros((2, 0), np.float32)


@dataclass(frozen=True, eq=False)
class Separation:
    """Data split in two, so that `signal + noise` is the input.

    `report` says in words what the method chose. `curve` holds the training loss (row 0) and the held-out loss
    (row 1) where the method has them.
    """

    signal: Array
    noise: Array
    report: str = ""
    curve: Array = field(default_factory=no_curve)


@dataclass(frozen=True, eq=False, kw_only=True)
class UpDown(Separation):
    """`signal` and `noise` are of Z, and `up + down` is P. `filter` is centred, and matches Z to P.

    `decon` is `up` deconvolved by `down`, or empty if that was not asked for.
    """

    up: Array
    down: Array
    filter: Array
    decon: Array = field(default_factory=lambda: np.zeros(0, np.float32))


@dataclass(frozen=True, eq=False, kw_only=True)
class RadonSeparation(Separation):
    """`panel` is the input's (slopes, intercept time) model, with `slopes` in s/m or s/m². Both may be empty."""

    panel: Array
    slopes: Array


def separate(data: Array, noise: Array, report: str = "", curve: Array | None = None) -> Separation:
    """Take a noise estimate out of the data, leaving dead traces and mutes at zero."""
    noise = np.where(live_samples(data), noise, 0).astype(np.float32)
    if not np.isfinite(noise).all():
        raise ObnshearError("the method gave NaN or infinite samples; if it trains a network, lower lr")
    share = removed_share(rms(data), rms(noise))
    return Separation(data - noise, noise, joined(report, share), no_curve() if curve is None else curve)


def removed_share(data_rms: float, noise_rms: float) -> str:
    return f"removed {100 * (noise_rms / (data_rms or 1)) ** 2:.1f}% of the energy, without a t-gain"


def joined(*reports: str) -> str:
    return "; ".join(filter(None, reports))


def rms(data: Array) -> float:
    """Root mean square, summed in float64 so that no amplitude scale overflows it."""
    return float(np.sqrt(np.mean(np.square(data, dtype=np.float64)))) if data.size else 0.0


def live_samples(data: Array) -> NDArray[np.bool_]:
    """False in dead traces and mutes: runs of three or more zeros, and zeros at either end of a trace.

    A lone zero is a zero crossing, which integer recordings often have.
    """
    if (nonzero := data != 0).all():
        return nonzero
    zero = np.pad(~nonzero, [(0, 0)] * (data.ndim - 1) + [(2, 2)], constant_values=True)
    run = zero[..., :-2] & zero[..., 1:-1] & zero[..., 2:]
    return ~(run[..., :-2] | run[..., 1:-1] | run[..., 2:])


def onsets(traces: Array) -> Array:
    """The sample by which a fiftieth of each trace's energy has come. Clipping and gains hardly move that."""
    energy = np.square(traces, dtype=np.float64).cumsum(-1)
    return (energy < 0.02 * energy[..., -1:]).sum(-1, dtype=float)


def check_size(name: str, n1: int, n2: int) -> None:
    if n1 * n2 > MAX_GATHER_SAMPLES:
        raise ObnshearError(
            f"{name}: a gather of n1={n1} by n2={n2} is past the limit of {MAX_GATHER_SAMPLES} samples; "
            "put shot lines on axis 3"
        )


def check_finite(name: str, data: Array) -> None:
    bad = ~np.isfinite(data)
    if bad.any():
        trace, sample = divmod(int(bad.argmax()), data.shape[-1])
        raise ObnshearError(
            f"{name}: NaN, infinity or a value past float32 at sample {sample + 1} of trace {trace + 1} "
            f"({int(bad.sum())} in all); expected finite samples"
        )
