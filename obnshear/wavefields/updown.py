"""Up/down separation of P and Z, with or without removing Vz noise."""

import numpy as np
import torch

from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import warn
from obnshear.gather import Array, UpDown, joined, live_samples, rms
from obnshear.node.calibration import convolve
from obnshear.node.water import Water
from obnshear.screening.gathers import ScreenedGather
from obnshear.transforms.localfk import GatherFrame, frame_step
from obnshear.wavefields.joint import noise_coefficients
from obnshear.wavefields.sensors import calibrate
from obnshear.wavefields.settings import UpDownSettings

_WINDOW = 64, 0.5  # traces, seconds


def updown_gather(z: Array, p: Array, dt: float, dx: float, settings: UpDownSettings) -> UpDown:
    """Equations 1 to 7 of Kumar et al., with Z positive down."""
    half, impedance = settings.half_filter(dt), settings.rho * settings.vel
    matching = np.eye(1, 2 * half + 1, half, dtype=np.float32)[0]
    with computing(settings) as device:
        screened, raw_z, raw_p = ScreenedGather(z, {"p": p}, dt), z, p
        z, p = screened.main, screened.others["p"]
        if not (z.any() and p.any()):
            if z.any() or p.any():
                warn(f"{'P' if z.any() else 'Z'} is dead; Z is left as it is, and up and down are each half of P")
            return UpDown(raw_z, np.zeros_like(z), "a sensor is dead", up=raw_p / 2, down=raw_p / 2, filter=matching)
        p_scale = rms(p)
        z_scale = rms(z) if settings.calib else p_scale / impedance
        pressure, water = to_tensor(p, device, p_scale), Water(to_tensor(z, device), dt, dx, settings.vel)
        normalised, report = (
            water.filtered(to_tensor(z, device, z_scale), 1 / water.cosine),
            "units taken as Pa and m/s",
        )
        good = torch.from_numpy(screened.good("p") & live_samples(p)).to(device)
        if settings.calib:
            delay = 2 * settings.depth / settings.vel if settings.depth else None
            calibration = calibrate(to_tensor(z, device, z_scale), pressure, good, water, half, delay)
            normalised, report = convolve(normalised, calibration.to_p), calibration.report
            matching = to_array(calibration.to_p, p_scale / (z_scale * impedance))

        noise = torch.zeros_like(pressure)
        if settings.lam != 0:
            frame = GatherFrame(good, dt, frame_step(normalised), _WINDOW)
            p_coefficients, z_coefficients = frame.forward(pressure), frame.forward(normalised)
            coefficients, verdict = noise_coefficients(p_coefficients, z_coefficients, settings)
            noise, report = frame.inverse(coefficients), joined(report, verdict)
        # The frame is exact, so the constraints hold in time as well and give U and D without two more transforms.
        up = to_array((pressure - normalised + noise) / 2, p_scale) * (live_samples(p) | live_samples(z))
        noise = water.filtered(convolve(noise, calibration.to_z) if settings.calib else noise, water.cosine)
        parts = screened.separate(to_array(noise, z_scale), report)
        return UpDown(parts.signal, parts.noise, parts.report, up=up, down=raw_p - up, filter=matching)
