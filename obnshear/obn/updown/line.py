"""Up/down separation of P and Z along a line of evenly spaced shots, with or without removing Vz noise."""

import numpy as np
import torch

from obnshear.account import Account
from obnshear.device import computing, to_array
from obnshear.errors import warn
from obnshear.obn.estimate.echo import line_band
from obnshear.obn.operators.ghost import Water
from obnshear.obn.updown.division import deconvolve_line
from obnshear.obn.updown.sensors import Sensors, calibrate_line
from obnshear.obn.updown.settings import UpDownSettings
from obnshear.obn.updown.sparsity import WINDOW, noise_coefficients
from obnshear.screening.gathers import ScreenedGather
from obnshear.traces import Array, UpDown, live_samples
from obnshear.transforms.localfk import GatherFrame, frame_step
from obnshear.transforms.wiener import convolve


def updown_gather(
    z: Array, p: Array, dt: float, dx: float, settings: UpDownSettings, decon: bool, account: Account
) -> UpDown:
    """Equations 1 to 7 of Kumar et al., with Z positive down: U = (P − c⁻¹ * Z / cos θ + λ n) / 2, and D = P − U."""
    reflectivity = np.zeros(z.shape if decon else 0, np.float32)
    with computing(settings) as device:
        screened, raw_z, raw_p = ScreenedGather(z, {"p": p}, dt), z, p
        account.add("", flawed=screened.flawed_traces)
        z, p = screened.main, screened.others["p"]
        if not (z.any() and p.any()):
            if z.any() or p.any():
                warn(f"{'P' if z.any() else 'Z'} is dead; Z is left as it is, and up and down are each half of P")
            fields = {"up": raw_p / 2, "down": raw_p / 2, "filter": settings.no_filter(dt), "decon": reflectivity}
            return UpDown(raw_z, np.zeros_like(z), "a sensor is dead", **fields)

        # Z as a pressure.
        line = Sensors.of(z, p, screened.good("p") & live_samples(p), device)
        water = Water(line.p, dt, dx, settings.vel)
        calibration = calibrate_line(line, water, settings, account)
        z_scale, p_scale = calibration.scales
        normalised = convolve(water.filtered(line.z * (line.scales[0] / z_scale), 1 / water.cosine), calibration.to_p)

        # Joint sparsity.
        noise = torch.zeros_like(line.p)
        if settings.lam != 0:
            frame = GatherFrame(line.good, dt, frame_step(normalised), WINDOW)
            noise = frame.inverse(
                noise_coefficients(frame.forward(line.p), frame.forward(normalised), settings, account)
            )

        # The frame is exact, so the constraints hold in time as well and give U and D without two more transforms.
        upgoing, live = (line.p - normalised + noise) / 2, live_samples(p) | live_samples(z)
        if decon:
            top = line_band(line.z, line.p, dt).top
            quotient = deconvolve_line(upgoing, line.p - upgoing, dt, dx, top, settings.vel)
            reflectivity = to_array(quotient) * live.any(1, keepdims=True)
        up, noise = to_array(upgoing, p_scale) * live, water.filtered(convolve(noise, calibration.to_z), water.cosine)
        parts, matching = screened.separate(to_array(noise, z_scale), account.report), calibration.matching(settings)
        return UpDown(
            parts.signal, parts.noise, parts.report, up=up, down=raw_p - up, filter=matching, decon=reflectivity
        )
