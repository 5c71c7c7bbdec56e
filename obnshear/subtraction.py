"""Remove from Z what the other components of a node show to be shear."""

import math
from collections.abc import Collection, Mapping

import numpy as np
import torch
from torch import Tensor

from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import ObnshearError, warn
from obnshear.gather import Array, Separation, joined, live_samples, no_curve, removed_share, rms
from obnshear.leak.adaptive import adaptive_leak
from obnshear.leak.carpet import learn_leak
from obnshear.leak.matching import matched_leak
from obnshear.leak.settings import SubtractSettings
from obnshear.leak.unet import unet_leak
from obnshear.node.geometry import Geometry
from obnshear.node.recording import Recording
from obnshear.progress import track
from obnshear.scatter.hydrophone import Hydrophone
from obnshear.screening.flaws import Mask
from obnshear.screening.gathers import ScreenedGather
from obnshear.volume import Volume, sections


def _check(components: Collection[str], settings: SubtractSettings) -> None:
    if not components:
        raise ObnshearError("found none of x=, y= and p=, expected at least one")
    if settings.method == "ratio" and "p" not in components:
        raise ObnshearError("method=ratio needs p=, which is missing")


def subtract_node(
    z: Volume, others: Mapping[str, Volume], geometry: Geometry, dt: float, settings: SubtractSettings, noise: Volume
) -> tuple[str, Array]:
    """Write the noise in Z to `noise`, and return a report and a loss curve. All are (lines, shots, time)."""
    _check(others, settings)
    lines = range(z.shape[0])
    if settings.method != "auto":
        for line in track(lines, len(lines), "lines"):
            noise[line] = subtract_gather(
                z[line], {name: each[line] for name, each in others.items()}, dt, settings
            ).noise
        return joined(f"method={settings.method} on each line alone", _removed(z, noise)), no_curve()
    with computing(settings) as device:
        node = Recording({"z": z, **others}, geometry, dt)
        if not node.alive("z"):
            return "Z is dead", no_curve()
        report, curve = "no live horizontal to learn from", no_curve()
        if names := node.alive("x", "y"):
            leak = learn_leak(node, names, settings.longest_delay, device)
            report, curve = leak.report, leak.curve
            for block in node.blocks("lines"):
                noise[block] = leak.predict([node.components[name][block] for name in names]) * node.changeable(block)
    for line in track(lines, len(lines), "lines") if "p" in others else ():
        noise[line] += subtract_gather(z[line] - noise[line], {"p": others["p"][line]}, dt, settings).noise
    return joined(node.flaws_report, report, _removed(z, noise)), curve


def _removed(z: Volume, noise: Volume) -> str:
    return removed_share(*(math.hypot(*map(rms, sections(each))) for each in (z, noise)))


def subtract_gather(z: Array, others: Mapping[str, Array], dt: float, settings: SubtractSettings) -> Separation:
    """`others` holds any of "x", "y" and "p". All are (traces, time)."""
    _check(others, settings)
    with computing(settings) as device:
        screened = ScreenedGather(z, others, dt)
        z, others = screened.main, screened.others
        if not z.any():
            return screened.separate(np.zeros_like(z), "Z is dead")
        scale, vertical = rms(z), to_tensor(z, device, rms(z))
        horizontals = {
            name: to_tensor(data, device, rms(data)) for name, data in others.items() if name != "p" and data.any()
        }
        live = torch.from_numpy(screened.good(*horizontals)).to(device)
        hydrophone = _usable_hydrophone(vertical, others["p"], screened.good("p"), dt) if "p" in others else None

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
        return screened.separate(to_array(noise, scale), "; ".join(reports) or "no live component to learn from", curve)


def _usable_hydrophone(z: Tensor, p: Array, good: Mask, dt: float) -> Hydrophone | None:
    if p.any():
        both_live = torch.from_numpy(good & live_samples(p)).to(z.device)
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
    return adaptive_leak(z, stacked, shear, live, dt, settings.longest_delay)
