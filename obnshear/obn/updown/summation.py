"""Up- and downgoing waves of a whole node.

    U = (P − c⁻¹ * Z / cos θ) / 2,    D = P − U

An f-k obliquity would alias on a carpet of shots, and ring at its gaps and edges. So θ is the full angle of a ray in
the water, from each sample's offset and time, and every trace stands alone. c is one filter for the node.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from obnshear.device import to_array, to_tensor
from obnshear.obn.estimate.firstbreaks import Arrivals
from obnshear.obn.gather import Block, Recording
from obnshear.obn.noise.excess import excess_share
from obnshear.obn.updown.sensors import Calibration
from obnshear.obn.updown.settings import UpDownSettings
from obnshear.obn.updown.sparsity import WINDOW, sparse_noise
from obnshear.traces import Array
from obnshear.transforms.localfk import GatherFrame
from obnshear.transforms.resample import Band, power_of
from obnshear.transforms.wiener import convolve

_PULSE_PERIODS = 2.0  # of the highest frequency: the direct wave keeps one angle for as long as it lasts
_LOWEST_COSINE, _GRAZING_COSINE = 0.12, 0.4
_FRAME_OVERLAP = 2
_Z_SHORTFALL = 1.4  # |Z| is cos θ |P| in a head wave, and about half of that in a direct wave


@dataclass(frozen=True)
class Separator:
    node: Recording
    arrivals: Arrivals
    band: Band
    calibration: Calibration
    known_noise: Callable[[Block], Array] | None
    """What is to be taken from Z first."""

    def _tensor(self, data: Array, scale: float = 1.0) -> Tensor:
        return to_tensor(data, self.calibration.to_p.device, scale)

    def _cosine(self, block: Block, p: Tensor, z: Tensor) -> Tensor:
        """cos θ as (traces, time), kept from zero since it divides Z."""
        arrivals, offsets = self.arrivals, self._tensor(self.node.geometry.offset[block])
        times, pulse = self.node.dt * torch.arange(p.shape[1], device=p.device), _PULSE_PERIODS / self.band.top
        # The angle is held through the pulse, and has caught up with the time one pulse later.
        late = times - arrivals.origin - arrivals.direct_time(offsets)
        sine = arrivals.sine(offsets, times - (2 * pulse - late).clamp(min=0).minimum(late.clamp(min=0)))
        # Head waves arrive with a grazing direct wave but are steeper, which the size of Z shows.
        first = (late < 2 * pulse).float()
        shown = ((z * first).square().sum(1, keepdim=True) / ((p * first).square().sum(1, keepdim=True) + 1e-30)).sqrt()
        return (1 - sine**2).sqrt().maximum((_Z_SHORTFALL * shown).clamp(_LOWEST_COSINE, _GRAZING_COSINE))

    def _pressures(self, block: Block) -> tuple[Tensor, Tensor, Tensor, Array]:
        """P and Z / cos θ, both in the scaled units of P; cos θ; and the known noise, which that Z is without."""
        (z_scale, p_scale), raw_z = self.calibration.scales, self.node.components["z"][block]
        known = self.known_noise(block) if self.known_noise else np.zeros_like(raw_z)
        p = self._tensor(self.node.components["p"][block], p_scale)
        z = convolve(self._tensor(raw_z - known, z_scale), self.calibration.to_p)
        cosine = self._cosine(block, p, z)
        return p, z / cosine, cosine, known

    def _frame(self, block: Block) -> GatherFrame:
        live = torch.from_numpy(self.node.sound_samples(block, "z", "p")).to(self.calibration.to_p.device)
        return GatherFrame(live, self.node.dt, self.band.step, WINDOW, _FRAME_OVERLAP)

    def excess(self, block: Block) -> float:
        """The share of Z's energy that stands above P."""
        (p, z, _, _), frame = self._pressures(block), self._frame(block)
        return excess_share(power_of(frame.forward(p)), power_of(frame.forward(z)))

    def separate(self, block: Block, settings: UpDownSettings, share: float) -> Array:
        """The upgoing pressure, and all the noise in Z's units. Joint sparsity is applied at that `share`."""
        (p, z, cosine, noise), (z_scale, p_scale) = self._pressures(block), self.calibration.scales
        if share:
            frame = self._frame(block)
            sparse = share * frame.inverse(sparse_noise(frame.forward(p), frame.forward(z), settings))
            z, noise = z - sparse, noise + to_array(convolve(sparse * cosine, self.calibration.to_z), z_scale)
        return np.stack([to_array((p - z) / 2, p_scale), noise])
