"""Parameters of sfjsr."""

from dataclasses import dataclass

import numpy as np

from obnshear.params import Compute, param
from obnshear.traces import Array

USUAL_LAMBDA = 1.3


@dataclass(frozen=True, kw_only=True)
class UpDownSettings(Compute):
    """Parameters of `updown` and sfjsr."""

    rho: float = param(1000.0, "Density of the water.", unit="kg/m^3", least=100)
    vel: float = param(1500.0, "Speed of sound in the water.", unit="m/s", least=100)
    lam: float | None = param(
        None,
        "Weight of the noise in equation 4; lam in Python. Default: 1.3, as far as the data show noise, and on a "
        "node after the scattering filter.",
        least=0,
        key="lambda",
    )
    mu: float = param(1.0, "Weight of the L1 norm, relative to the largest coefficient of P.", least=0)
    niter: int = param(25, "Iterations of the solver.", least=1)
    calib: bool = param(True, "Estimate the filter between the sensors. n trusts the units to be Pa and m/s.")
    length: float = param(0.04, "calib: length of that filter.", unit="s", least=0, most=1)
    depth: float | None = param(
        None, "Water depth, for calib and for the angles on a node. Default: found from the data.", unit="m", above=0
    )

    def half_filter(self, dt: float) -> int:
        return round(self.length / dt / 2)

    def no_filter(self, dt: float) -> Array:
        return np.eye(1, 2 * self.half_filter(dt) + 1, self.half_filter(dt), dtype=np.float32)[0]
