"""Match the geophone to the hydrophone of one line, from the gather alone."""

from dataclasses import dataclass

import torch
from torch import Tensor

from obnshear.errors import warn
from obnshear.node.calibration import Matcher, convolve
from obnshear.node.line import after_first_arrival, find_line_sea
from obnshear.node.water import Water

_MIN_EXPLAINED = 0.4


@dataclass(frozen=True)
class Calibration:
    """Centred filters from normalised Z to P, and back."""

    to_p: Tensor
    to_z: Tensor
    report: str


def calibrate(z: Tensor, p: Tensor, good: Tensor, water: Water, half: int, delay: float | None) -> Calibration:
    """`delay` is the water's vertical two-way time, if it is known."""
    taps = torch.eye(2 * half + 1, device=z.device)
    if (sea := find_line_sea(z, p, good, [water], delay)) and sea.explained > _MIN_EXPLAINED:
        to_z = Matcher(sea.relation.p_side, sea.relation.weights, taps).taps(-sea.z_side)
        report = f"calibrated on the sea-surface echo at {sea.relation.delay:.3f} s"
    else:
        warn(
            "found no sea-surface echo to calibrate on; the gain from the first arrivals includes the seabed's contrast"
        )
        first = good & (after_first_arrival(p, water) <= 1.25)
        to_z, report = Matcher(water.filtered(p, water.cosine), first, taps).taps(z), "calibrated on the first arrivals"
    return Calibration(Matcher(convolve(p, to_z), good, taps).taps(p), to_z, report)
