"""Up/down separation of P and Z along a line, with or without removing Vz noise."""

import numpy as np
import torch

from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import warn
from obnshear.gather import Array, UpDown, joined, live_samples, rms
from obnshear.node.calibration import convolve
from obnshear.node.water import Water
from obnshear.screening.gathers import ScreenedGather
from obnshear.transforms.localfk import GatherFrame, frame_step
from obnshear.wavefields.joint import WINDOW, noise_coefficients
from obnshear.wavefields.sensors import calibrate_line, known_units
from obnshear.wavefields.settings import UpDownSettings


def updown_gather(z: Array, p: Array, dt: float, dx: float, settings: UpDownSettings) -> UpDown:
    """Equations 1 to 7 of Kumar et al., with Z positive down."""
    half = settings.half_filter(dt)
    matching = np.eye(1, 2 * half + 1, half, dtype=np.float32)[0]
    with computing(settings) as device:
        screened, raw_z, raw_p = ScreenedGather(z, {"p": p}, dt), z, p
        z, p = screened.main, screened.others["p"]
        if not (z.any() and p.any()):
            if z.any() or p.any():
                warn(f"{'P' if z.any() else 'Z'} is dead; Z is left as it is, and up and down are each half of P")
            return UpDown(raw_z, np.zeros_like(z), "a sensor is dead", up=raw_p / 2, down=raw_p / 2, filter=matching)
        pressure, good = to_tensor(p, device, rms(p)), torch.from_numpy(screened.good("p") & live_samples(p)).to(device)
        water, calibration = Water(pressure, dt, dx, settings.vel), known_units(rms(p), half, settings, device)
        if settings.calib:
            calibration = calibrate_line(
                to_tensor(z, device, rms(z)), pressure, good, (rms(z), rms(p)), water, settings
            )
        (z_scale, p_scale), report = calibration.scales, calibration.report
        normalised = convolve(water.filtered(to_tensor(z, device, z_scale), 1 / water.cosine), calibration.to_p)

        noise = torch.zeros_like(pressure)
        if settings.lam != 0:
            frame = GatherFrame(good, dt, frame_step(normalised), WINDOW)
            p_coefficients, z_coefficients = frame.forward(pressure), frame.forward(normalised)
            coefficients, verdict = noise_coefficients(p_coefficients, z_coefficients, settings)
            noise, report = frame.inverse(coefficients), joined(report, verdict)
        # The frame is exact, so the constraints hold in time as well and give U and D without two more transforms.
        up = to_array((pressure - normalised + noise) / 2, p_scale) * (live_samples(p) | live_samples(z))
        noise = water.filtered(convolve(noise, calibration.to_z), water.cosine)
        parts = screened.separate(to_array(noise, z_scale), report)
        return UpDown(
            parts.signal, parts.noise, parts.report, up=up, down=raw_p - up, filter=calibration.matching(settings)
        )
