"""Whether Z holds noise that lies apart from the signal, where a mask or a sparse solution can reach it."""

from torch import Tensor

from obnshear.obn import policy
from obnshear.transforms.smooth import smooth

_NEIGHBOURHOOD = 2, 3, 2, 4  # windows across, windows along, wavenumbers, frequencies


def excess_share(
    p_power: Tensor, z_power: Tensor, matching: Tensor | float | None = None, allowance: float = 1.0
) -> float:
    """The share of Z's energy that P cannot account for. Over a ghost's notches, clean Z and P are as strong.

        Σ max(0, |Z|² − 4 allowance |P|²) / Σ |Z|²,    with both powers averaged locally

    Both are in a local f-k frame. Unless `matching` is None they are uncalibrated, and it weights the time windows
    from which their ratio is taken.
    """
    p_power, z_power = (smooth(each, _NEIGHBOURHOOD, wrap=(-2,)) + 1e-30 for each in (p_power, z_power))
    if matching is not None:  # at each frequency, by the geometric mean where Z is strong and P is not weak
        weight = (z_power * p_power**0.25) * matching
        ratio = (weight * (z_power / p_power).log()).sum((0, 1, 2)) / (weight.sum((0, 1, 2)) + 1e-36)
        p_power = p_power * ratio.exp()
    return float(
        (z_power - policy.SIGNAL_RATIO * allowance * p_power).clamp(min=0).sum() / z_power.sum().clamp(min=1e-30)
    )
