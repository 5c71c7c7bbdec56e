"""Remove from Z what the other components of a node show to be shear."""

import numpy as np
import torch
from torch import Tensor

from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import ObnshearError, warn
from obnshear.gather import Array, Separation, live_samples, no_curve, rms, separate
from obnshear.leak.adaptive import adaptive_leak
from obnshear.leak.matching import matched_leak
from obnshear.leak.settings import SubtractSettings
from obnshear.leak.unet import unet_leak
from obnshear.scatter.hydrophone import Hydrophone


def subtract_gather(z: Array, others: dict[str, Array], dt: float, settings: SubtractSettings) -> Separation:
    """`others` holds any of "x", "y" and "p". All are (traces, time)."""
    if not others:
        raise ObnshearError("found none of x=, y= and p=, expected at least one")
    if settings.method == "ratio" and "p" not in others:
        raise ObnshearError("method=ratio needs p=, which is missing")
    with computing(settings) as device:
        if not z.any():
            return separate(z, np.zeros_like(z), "Z is dead")
        scale = rms(z)
        vertical, live = to_tensor(z, device, scale), torch.from_numpy(live_samples(z)).to(device)
        horizontals = {
            name: to_tensor(data, device, rms(data)) for name, data in others.items() if name != "p" and data.any()
        }
        hydrophone = _usable_hydrophone(vertical, others["p"], live, dt) if "p" in others else None

        noise, reports, curve, shear = torch.zeros_like(vertical), [], no_curve(), None
        # method=ratio uses the horizontals only to fall back on.
        if horizontals and not (settings.method == "ratio" and hydrophone):
            shear = hydrophone.without_p_waves(torch.stack([vertical, *horizontals.values()])) if hydrophone else None
            noise, report, curve = _leak(vertical, horizontals, shear, live, dt, settings)
            reports.append(report)
        if hydrophone and settings.strength and settings.method == "ratio":
            noise = hydrophone.clipped_noise(vertical, settings.strength)
            reports.append("|Z| clipped to |P|")
        elif hydrophone and settings.strength:
            noise, report, more = hydrophone.likely_noise(
                vertical, noise, None if shear is None else shear[1:], settings.strength
            )
            curve = np.hstack([curve, more + (curve[:, -1:] if curve.size else 0)])
            reports.append(report)
        return separate(z, to_array(noise, scale), "; ".join(reports) or "no live component to learn from", curve)


def _usable_hydrophone(z: Tensor, p: Array, live: Tensor, dt: float) -> Hydrophone | None:
    if p.any():
        both_live = live & torch.from_numpy(live_samples(p)).to(z.device)
        hydrophone = Hydrophone(z, to_tensor(p, z.device, rms(p)), both_live, dt)
        if hydrophone.resembles(z):
            return hydrophone
    warn(f"the hydrophone is {'noisy or unlike Z' if p.any() else 'dead'}; using only the horizontals, if any")
    return None


def _leak(
    z: Tensor, horizontals: dict[str, Tensor], shear: Tensor | None, live: Tensor, dt: float, settings: SubtractSettings
) -> tuple[Tensor, str, Array]:
    if settings.method == "unet":
        return unet_leak(z, horizontals, live, settings)
    stacked = torch.stack(list(horizontals.values()))
    if settings.method in ("ls", "irls"):
        return *matched_leak(z, stacked, live, dt, settings), no_curve()
    return adaptive_leak(z, stacked, shear, live, dt, 0.32 if settings.length is None else settings.length)
