"""Cross-ghosting (Soubaras, 1996).

After the direct wave, what comes down is what went up, delayed by the trip W to the surface and back, and reversed.
With P = D + U, Z = c * cos θ (D − U) and D = −W U,

    (W − 1) Z = c * cos θ (1 + W) P,

whatever lies below; c is the filter from the hydrophone to the geophone. Matching first arrivals instead would fold
the seabed's impedance into c. Noise on Z does not obey this, so the residual is (W − 1) times the noise.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from obnshear.obn.model import NodeModel
from obnshear.transforms.delays import spectrally_filtered
from obnshear.transforms.resample import Band
from obnshear.transforms.wiener import Matcher, convolve


@dataclass(frozen=True)
class Sides:
    """Two sides of an equation z = c * p, as (traces, time). `weights` are amplitudes, zero where it does not apply."""

    z: Tensor
    p: Tensor
    weights: Tensor
    band: Band
    units: float
    """The scale by which P was divided, over that of Z."""
    ghosts: tuple[Tensor, Tensor] | None = None
    """The part of each side that has been through W, if its delay is still to be refined."""

    def calibrated(self, model: NodeModel) -> "Sides":
        """With the model's c applied to P's side."""
        both = torch.stack([self.p, *(self.ghosts or ())[1:]])
        p, *ghost = spectrally_filtered(both, self.band.dt, lambda hertz: self.units * model.response(hertz))
        return replace(self, p=p, ghosts=self.ghosts and (self.ghosts[0], ghost[0]))

    def energy(self, data: Tensor) -> float:
        return float((data * self.weights).square().sum())

    def matched(self) -> "Sides":
        """With P's side trimmed to Z's in gain and delay. Z is the target, so that its noise does not shrink P's."""
        return replace(self, p=convolve(self.p, Matcher(self.p, self.weights).taps(self.z)))

    @property
    def misfit(self) -> float:
        return self.energy(self.z - self.p)

    @property
    def ratio(self) -> float:
        """Of Z's side to P's, by least squares."""
        return float((self.z * self.p * self.weights**2).sum()) / size if (size := self.energy(self.p)) else math.nan

    @property
    def explained(self) -> float:
        """The share of Z's side that P's accounts for."""
        return 1 - self.misfit / total if (total := self.energy(self.z)) else 0.0
