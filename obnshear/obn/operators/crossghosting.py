"""The sea-surface relation, and the calibration of the hydrophone that it gives.

After the direct wave, what comes down is what went up, delayed by the trip W to the surface and back, and reversed.
With P = D + U, Z = cos θ (D − U) and D = −W U,

    (1 − W) Z + c * cos θ (1 + W) P = 0,

whatever lies below; c is the filter from the hydrophone to the geophone. Matching first arrivals instead would fold
the seabed's impedance into c. Noise on Z does not obey the relation, so what is left over is (1 − W) times the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from obnshear.transforms.wiener import Matcher, convolve

Operator = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Relation:
    """For one set of (traces, time). `weights` are amplitudes, and zero where the relation does not apply."""

    delay: float
    mirror: Operator
    """W for pressure."""
    vertical_mirror: Operator
    """W for vertical velocity."""
    mirrored_p: Tensor
    p_side: Tensor
    """cos θ (1 + W) P"""
    weights: Tensor

    def z_side(self, z: Tensor) -> Tensor:
        return z - self.vertical_mirror(z)

    def calibration(self, z_side: Tensor) -> Tensor:
        """c. Z is the target, so that its noise does not shrink the filter."""
        return Matcher(self.p_side, self.weights).taps(-z_side)

    def residual(self, z_side: Tensor, calibration: Tensor) -> Tensor:
        return z_side + convolve(self.p_side, calibration)

    def energy(self, data: Tensor) -> float:
        return float((data * self.weights).square().sum())

    def misfit(self, z_side: Tensor) -> float:
        """The residual's energy under the best calibration."""
        return self.energy(self.residual(z_side, self.calibration(z_side)))

    def explained(self, z_side: Tensor, calibration: Tensor) -> float:
        """The share of Z's side that P's accounts for."""
        return 1 - self.energy(self.residual(z_side, calibration)) / (self.energy(z_side) or 1.0)
