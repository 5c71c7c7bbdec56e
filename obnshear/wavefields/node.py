"""Up- and downgoing waves of a whole node.

    U = (P − c⁻¹ * Z / cos θ) / 2,    D = P − U

An f-k obliquity would alias on a carpet of shots, and ring at its gaps and edges. So θ is the full angle of a ray in
the water, from each sample's offset and time, and every trace stands alone. c is one filter for the node.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import warn
from obnshear.gather import Array, joined, live_samples
from obnshear.node.arrivals import Arrivals
from obnshear.node.calibration import convolve
from obnshear.node.carpet import sound
from obnshear.node.excess import excess_share, excess_trust
from obnshear.node.geometry import Geometry
from obnshear.node.recording import Block, Recording
from obnshear.transforms.localfk import GatherFrame
from obnshear.transforms.resample import Band, power_of
from obnshear.volume import Volume
from obnshear.wavefields.joint import WINDOW, noise_coefficients
from obnshear.wavefields.sensors import Calibration, calibrate_node
from obnshear.wavefields.settings import USUAL_LAMBDA, UpDownSettings

_PULSE_PERIODS = 2.0  # of the highest frequency: the direct wave keeps one angle for as long as it lasts
_LOWEST_COSINE = 0.12
_JUDGED_LINES, _FRAME_OVERLAP = 3, 2


class _Separator:
    def __init__(
        self, node: Recording, arrivals: Arrivals, band: Band, calibration: Calibration, device: torch.device
    ) -> None:
        self._node, self._arrivals, self._band, self._calibration, self._device = (
            node,
            arrivals,
            band,
            calibration,
            device,
        )

    def _cosine(self, block: Block) -> Tensor:
        arrivals, offsets = self._arrivals, to_tensor(self._node.geometry.offset[block], self._device)
        times = self._node.dt * torch.arange(self._node.shape[2], device=self._device)
        pulse = _PULSE_PERIODS / self._band.top
        # The angle is held through the pulse, and has caught up with the time one pulse later.
        late = times - arrivals.origin - arrivals.direct_time(offsets)
        sine = arrivals.sine(offsets, times - (2 * pulse - late).clamp(min=0).minimum(late.clamp(min=0)))
        return (1 - sine**2).sqrt().clamp(min=_LOWEST_COSINE)

    def pressures(self, block: Block) -> tuple[Tensor, Tensor, Tensor]:
        """P and Z / cos θ, both in the scaled units of P; and cos θ."""
        calibration, cosine = self._calibration, self._cosine(block)
        z, p = (
            to_tensor(self._node.components[name][block], self._device, scale)
            for name, scale in zip("zp", calibration.scales, strict=True)
        )
        return p, convolve(z, calibration.to_p) / cosine, cosine

    def frame(self, block: Block) -> GatherFrame:
        live = torch.from_numpy(self._node.sound_samples(block, "z", "p")).to(self._device)
        return GatherFrame(live, self._node.dt, self._band.step, WINDOW, _FRAME_OVERLAP)

    def excess(self, block: Block) -> float:
        (p, z, _), frame = self.pressures(block), self.frame(block)
        return excess_share(power_of(frame.forward(p)), power_of(frame.forward(z)))

    def separate(self, block: Block, settings: UpDownSettings, share: float) -> Array:
        """The upgoing pressure, and the noise in Z's units, of which `share` is removed."""
        (p, z, cosine), (z_scale, p_scale) = self.pressures(block), self._calibration.scales
        noise = torch.zeros_like(p)
        if share:
            frame = self.frame(block)
            noise = share * frame.inverse(noise_coefficients(frame.forward(p), frame.forward(z), settings)[0])
        in_z = to_array(convolve(noise * cosine, self._calibration.to_z), z_scale) if share else np.zeros(p.shape, "f4")
        return np.stack([to_array((p - z + noise) / 2, p_scale), in_z])


def updown_node(
    z: Volume, p: Volume, geometry: Geometry, dt: float, settings: UpDownSettings, noise: Volume, up: Volume
) -> tuple[str, Array]:
    """Write `noise` and `up`, and return a report and the filter that matches Z to P. All are (lines, shots, time)."""
    half = settings.half_filter(dt)
    with computing(settings) as device:
        node = Recording({"z": z, "p": p}, geometry, dt)
        if not (node.usable["z"] & node.usable["p"]).any():
            if node.alive("z", "p"):
                warn("no trace is live in both Z and P; Z is left as it is, and up and down are each half of P")
            for line in range(z.shape[0]):
                up[line] = p[line] / 2
            return "a sensor is dead", np.eye(1, 2 * half + 1, half, dtype=np.float32)[0]

        # The water layer, and one calibration.
        arrivals, band = sound(node, device)
        if settings.depth:
            arrivals = replace(arrivals, depth=settings.depth, speed=settings.vel)
        calibration = calibrate_node(node, (arrivals, band), settings, device)
        separator = _Separator(node, arrivals, band, calibration, device)

        # One decision on joint sparsity.
        share, verdict = float(bool(settings.lam)), ""
        if settings.lam is None:
            excess = float(np.mean([separator.excess(block) for block in node.nearest_blocks(_JUDGED_LINES)]))
            share, settings = excess_trust(excess), replace(settings, lam=USUAL_LAMBDA)
            verdict = f"{excess:.1%} of Z stands above P, so joint sparsity is applied at {share:.0%}"

        for block in node.blocks("lines"):
            if share:
                upgoing, removed = node.blended(block, lambda part: separator.separate(part, settings, share))
                noise[block] = removed * node.changeable(block)
            else:
                upgoing = separator.separate(block, settings, 0.0)[0]
            up[block] = upgoing * (live_samples(p[block]) | live_samples(z[block]))
    water = f"water {arrivals.depth:.1f} m deep at {arrivals.speed:.0f} m/s"
    return joined(node.flaws_report, water, calibration.report, verdict), calibration.matching(settings)
