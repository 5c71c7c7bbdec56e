"""Remove from Z what the other components of a node show to be shear."""

import numpy as np
import torch

from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import ObnshearError
from obnshear.gather import Array, Separation, live_samples, no_curve, rms, separate
from obnshear.shear.adaptive import adaptive_leak
from obnshear.shear.matching import matched_leak
from obnshear.shear.settings import SubtractSettings
from obnshear.shear.unet import unet_leak


def subtract_gather(z: Array, others: dict[str, Array], dt: float, settings: SubtractSettings) -> Separation:
    """`others` holds "x", "y" or both. All are (traces, time)."""
    if not others:
        raise ObnshearError("found neither x nor y, expected at least one horizontal")
    with computing(settings) as device:
        horizontals = {name: to_tensor(data, device, rms(data)) for name, data in others.items() if data.any()}
        if not (z.any() and horizontals):
            return separate(z, np.zeros_like(z), "the horizontals are dead" if z.any() else "Z is dead")
        scale = rms(z)
        vertical, live = to_tensor(z, device, scale), torch.from_numpy(live_samples(z)).to(device)
        stacked, curve = torch.stack(list(horizontals.values())), no_curve()
        if settings.method == "auto":
            length = 0.32 if settings.length is None else settings.length
            leak, report, curve = adaptive_leak(vertical, stacked, live, dt, length)
        elif settings.method == "unet":
            leak, report, curve = unet_leak(vertical, horizontals, live, settings)
        else:
            leak, report = matched_leak(vertical, stacked, live, dt, settings)
        return separate(z, to_array(leak, scale), report, curve)
