"""The stages of sfobnsub in order: the leak from the horizontals, and then scattered noise with the hydrophone."""

import math
from collections.abc import Collection, Mapping

import numpy as np
import torch
from torch import Tensor

from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import ObnshearError, warn
from obnshear.gather import Array, Separation, joined, live_samples, no_curve, removed_share, rms
from obnshear.leak.adaptive import adaptive_leak
from obnshear.leak.carpet import NodeLeak, learn_leak
from obnshear.leak.matching import matched_leak
from obnshear.leak.settings import SubtractSettings
from obnshear.leak.unet import unet_leak
from obnshear.node.carpet import is_carpet
from obnshear.node.geometry import Geometry
from obnshear.node.line import LineWaves
from obnshear.node.recording import Recording
from obnshear.scatter.hydrophone import UNLIKE_Z, Hydrophone
from obnshear.scatter.line import line_noise
from obnshear.scatter.node import NodeScatter
from obnshear.scatter.removal import Account
from obnshear.scatter.response import LENGTH
from obnshear.screening.flaws import Mask, unspoilt
from obnshear.screening.gathers import ScreenedGather
from obnshear.transforms.localfk import frame_step
from obnshear.volume import Volume, sections

_DEAD_HYDROPHONE = "the hydrophone is dead; using only the horizontals, if any"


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
    account = Account()
    with computing(settings) as device:
        node = Recording({"z": z, **others}, geometry, dt)
        account.add(node.flaws_report)
        if not node.alive("z"):
            return "Z is dead", no_curve()
        spacing = float(node.geometry.layout(node.usable["z"]).spacing[0])
        if settings.method != "auto":
            account.add(f"method={settings.method} on each line alone")
            _line_by_line(node, settings, spacing, noise, False)
        else:
            _whole_node(node, settings, spacing, device, noise, account)
    energies = [math.hypot(*map(rms, sections(each))) for each in (z, noise)]
    if not math.isfinite(energies[1]):
        raise ObnshearError("the method gave NaN or infinite samples")
    return joined(*account.reports, removed_share(*energies)), account.curve


def _whole_node(
    node: Recording, settings: SubtractSettings, spacing: float, device: torch.device, noise: Volume, account: Account
) -> None:
    names, leak = node.alive("x", "y"), NodeLeak("", no_curve())
    if names:
        leak = learn_leak(node, names, settings.longest_delay, device)
        account.add(leak.report, leak.curve)
    if dead := [name.upper() for name in "xy" if name in node.components and name not in names]:
        account.add(f"{' and '.join(dead)} dead or mostly so, and not used")
    if "p" in node.components and not node.alive("p"):
        warn(_DEAD_HYDROPHONE)
    with_p = bool(node.alive("p") and settings.strength)

    if with_p and is_carpet(node):
        scatter = NodeScatter(node, leak.predict, settings.strength, device, account)
        for block in node.blocks("lines"):
            noise[block] = scatter.noise(block) * node.changeable(block)
        return
    for block in node.blocks("lines"):
        noise[block] = leak.predict({name: node.components[name][block] for name in ("z", *names)}) * node.changeable(
            block
        )
    if with_p:  # too few lines to follow a wave across them, so each has its own scattering filter
        account.add(_line_by_line(node, settings, spacing, noise, True))


def _line_by_line(node: Recording, settings: SubtractSettings, spacing: float, noise: Volume, has_leak: bool) -> str:
    """Very long lines go in pieces. With `has_leak`, `noise` holds the leak already. Returns the reports."""
    reports = []
    for block in node.blocks("lines"):
        if node.usable["z"][block].any():
            others = node.raw_without_noisy(block)
            result = subtract_gather(
                others.pop("z"), others, node.dt, spacing, settings, noise[block] if has_leak else None
            )
            noise[block] = result.noise
            reports.append(f"line {block[0] + 1}: {result.report.rpartition(';')[0]}")
    return joined(*reports)


def subtract_gather(
    z: Array,
    others: Mapping[str, Array],
    dt: float,
    dx: float | None,
    settings: SubtractSettings,
    known_leak: Array | None = None,
) -> Separation:
    """`others` holds any of "x", "y" and "p". All are (traces, time), and `dx` is None if it is not known."""
    _check(others, settings)
    with computing(settings) as device:
        screened, account = ScreenedGather(z, others, dt), Account()
        z, others = screened.main, screened.others
        if not z.any():
            return screened.separate(np.zeros_like(z), "Z is dead")
        scale, vertical = rms(z), to_tensor(z, device, rms(z))
        sensors = {name: to_tensor(data, device, rms(data)) for name, data in others.items() if data.any()}
        horizontals = {name: data for name, data in sensors.items() if name != "p"}
        live = torch.from_numpy(screened.good(*horizontals)).to(device)
        hydrophone = _usable_hydrophone(vertical, others["p"], screened.good("p"), dt) if "p" in others else None

        noise = torch.zeros_like(vertical) if known_leak is None else to_tensor(known_leak, device, scale)
        # method=ratio uses the horizontals only to fall back on.
        if horizontals and known_leak is None and not (settings.method == "ratio" and hydrophone):
            noise, report, curve = _leak(vertical, horizontals, hydrophone, live, dt, settings)
            account.add(report, curve)
        if hydrophone and settings.strength and settings.method == "ratio":
            noise = hydrophone.clipped_noise(vertical, settings.strength)
            account.add("|Z| clipped to |P|")
        elif hydrophone and settings.strength:
            components = {"z": vertical, **sensors}
            # Where a component is missing or flawed, the others' shares no longer cancel the signal that they hold.
            whole = np.logical_and.reduce([others[name].any(1, keepdims=True) for name in sensors])
            good = torch.from_numpy(unspoilt(screened.good(*sensors), round(LENGTH / dt)) & whole).to(device)
            waves = LineWaves(vertical, sensors["p"], good, dt, dx)
            noise = line_noise(components, noise, waves, hydrophone, settings.strength, account)
        report = joined(*account.reports) or "no live component to learn from"
        return screened.separate(to_array(noise, scale), report, account.curve)


def _usable_hydrophone(z: Tensor, p: Array, good: Mask, dt: float) -> Hydrophone | None:
    if p.any():
        both_live = torch.from_numpy(good & live_samples(p)).to(z.device)
        hydrophone = Hydrophone(to_tensor(p, z.device, rms(p)), both_live, dt, frame_step(z))
        if hydrophone.resembles(z):
            return hydrophone
    warn(UNLIKE_Z if p.any() else _DEAD_HYDROPHONE)
    return None


def _leak(
    z: Tensor,
    horizontals: dict[str, Tensor],
    hydrophone: Hydrophone | None,
    live: Tensor,
    dt: float,
    settings: SubtractSettings,
) -> tuple[Tensor, str, Array]:
    if settings.method == "unet":
        return unet_leak(z, horizontals, live, settings)
    stacked = torch.stack(list(horizontals.values()))
    if settings.method in ("ls", "irls"):
        return *matched_leak(z, stacked, live, dt, settings), no_curve()
    shear = hydrophone.without_p_waves(torch.cat([z[None], stacked])) if hydrophone else None
    return adaptive_leak(z, stacked, shear, live, dt, settings.longest_delay)
