"""The stages of sfobnsub in order: the leak from the horizontals, and then scattered noise with the hydrophone."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np
import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import ObnshearError, warn
from obnshear.obn.estimate.calibration import ECHO, describe_gain, match_sensors
from obnshear.obn.estimate.echo import LineWaves
from obnshear.obn.gather import Block, Recording
from obnshear.obn.geometry import Geometry
from obnshear.obn.noise.baselines.matching import matched_leak
from obnshear.obn.noise.baselines.unet import unet_leak
from obnshear.obn.noise.leakage.adaptive import adaptive_leak, apparent_tilt
from obnshear.obn.noise.leakage.steady import NodeLeak, learn_leak
from obnshear.obn.noise.line import line_noise
from obnshear.obn.noise.mask.hydrophone import UNLIKE_Z, Hydrophone
from obnshear.obn.noise.mask.masking import NodeScatter
from obnshear.obn.noise.scattering.response import predictable
from obnshear.obn.patch import NoRelation, describe_water, is_carpet, near_patch, take_sounding
from obnshear.obn.settings import SubtractSettings
from obnshear.screening.flaws import Mask
from obnshear.screening.gathers import ScreenedGather
from obnshear.traces import Array, Separation, live_samples, no_curve, removed_share, rms
from obnshear.transforms.localfk import frame_step
from obnshear.volume import Volume

_DEAD_HYDROPHONE = "the hydrophone is dead; using only the horizontals, if any"
_MOST_LEAK = 1.25  # of Z's energy. A leak and a signal that are unrelated add their energies.
_NO_LEAK = "which no leak can hold, so none is removed; sx= and sy= let a node tell leakage from scattered signal"


def _check(components: Collection[str], settings: SubtractSettings) -> None:
    if not components:
        raise ObnshearError("found none of x=, y= and p=, expected at least one")
    if settings.method == "ratio" and "p" not in components:
        raise ObnshearError("method=ratio needs p=, which is missing")


def subtract_node(
    z: Volume,
    others: Mapping[str, Volume],
    geometry: Geometry,
    dt: float,
    settings: SubtractSettings,
    noise: Volume,
    account: Account,
) -> None:
    """Write the noise in Z to `noise`. All are (lines, shots, time)."""
    _check(others, settings)
    with computing(settings) as device:
        node = Recording({"z": z, **others}, geometry, dt)
        node.describe_flaws(account)
        if not node.alive("z"):
            account.add("Z is dead")
            return
        if settings.method == "auto":
            find_noise = _learn_node(node, settings, device, account)
        else:
            account.add(f"method={settings.method} on each line alone")
            find_noise = _line_by_line(node, settings, None, Account())
        energies = np.zeros(2)
        for block in node.blocks("lines"):
            noise[block] = found = find_noise(block) * node.sound_samples(block, "z")
            energies += [found.size * rms(each) ** 2 for each in (z[block], found)]
    if not math.isfinite(energies[1]):
        raise ObnshearError("the method gave NaN or infinite samples")
    account.add(removed_share(*np.sqrt(energies)))


def _learn_node(
    node: Recording, settings: SubtractSettings, device: torch.device, account: Account
) -> Callable[[Block], Array]:
    """What finds all the noise in a block."""
    # The leak.
    names, leak = node.alive("x", "y"), NodeLeak("", no_curve())
    if names:
        leak = learn_leak(node, names, settings.longest_delay, device)
        account.add(leak.report, leak.curve, tilt=leak.tilt)
    if dead := [name.upper() for name in "xy" if name in node.components and name not in names]:
        account.add(f"{' and '.join(dead)} dead or mostly so, and not used")

    def leak_alone(block: Block) -> Array:
        return leak.predict({name: node.components[name][block] for name in ("z", *names)})

    # Whether the hydrophone can add to that.
    if "p" in node.components and not node.alive("p"):
        warn(_DEAD_HYDROPHONE)
    if not (node.alive("p") and settings.strength):
        return leak_alone
    if not is_carpet(node):  # too few lines to follow a wave across them, so each has its own scattering filter
        return _line_by_line(node, settings, leak_alone, account)
    water, patch = take_sounding(node, device), None
    scatter = NodeScatter(node, water, device, leak.predict)
    if not scatter.hydrophone_resembles_z():
        warn(UNLIKE_Z)
        return leak_alone

    # The scattering filter, and the mask.
    describe_water(water[0], account)
    try:
        patch = near_patch(node, ["z", *names, "p"], water, device, leak.predict)
        if match := match_sensors(patch):
            describe_gain(match.gain, ECHO, account)
        scatter.learn_filter(patch, settings.strength, account)
    except NoRelation as reason:
        warn(f"no scattering filter, since {reason}")
    scatter.learn_mask(patch, settings.strength, account)
    return scatter.noise


def _line_by_line(
    node: Recording, settings: SubtractSettings, leak: Callable[[Block], Array] | None, account: Account
) -> Callable[[Block], Array]:
    """Each line is a gather, with a known `leak` or not. Very long ones go in pieces that overlap."""
    spacing = float(node.geometry.layout(node.usable["z"]).spacing[0])

    def gather_noise(block: Block) -> Array:
        others, own = node.raw_without_noisy(block), Account()
        known = leak(block) * node.sound_samples(block, "z") if leak else None
        noise = subtract_gather(others.pop("z"), others, node.dt, spacing, settings, own, known).noise
        if own.report:
            account.add(f"line {block[0] + 1}: {own.report}")
        return noise

    return lambda block: node.blended(block, gather_noise, node.block_width)


def subtract_gather(
    z: Array,
    others: Mapping[str, Array],
    dt: float,
    dx: float | None,
    settings: SubtractSettings,
    account: Account,
    known_leak: Array | None = None,
) -> Separation:
    """Z = signal + the horizontals' leak + scattered noise, of which the last is found only with the hydrophone.

    `others` holds any of "x", "y" and "p". All are (traces, time), and `dx` is None if it is not known.
    """
    _check(others, settings)
    with computing(settings) as device:
        # Working copies, each of unit RMS.
        screened = ScreenedGather(z, others, dt)
        account.add("", flawed=screened.flawed_traces)
        z, others = screened.main, screened.others
        if not z.any():
            return screened.separate(np.zeros_like(z), "Z is dead")
        scale, vertical = rms(z), to_tensor(z, device, rms(z))
        sensors = {name: to_tensor(data, device, rms(data)) for name, data in others.items() if data.any()}
        horizontals = {name: data for name, data in sensors.items() if name != "p"}
        live = torch.from_numpy(screened.good(*horizontals)).to(device)
        hydrophone = _usable_hydrophone(vertical, others["p"], screened.good("p"), dt) if "p" in others else None

        # The leak.
        noise = torch.zeros_like(vertical) if known_leak is None else to_tensor(known_leak, device, scale)
        # method=ratio uses the horizontals only to fall back on.
        if horizontals and known_leak is None and not (settings.method == "ratio" and hydrophone):
            noise, report, curve = _leak(vertical, horizontals, hydrophone, live, dt, settings)
            if settings.method == "auto" and (share := float(noise.square().mean())) > _MOST_LEAK:
                warn(f"the horizontals predict {share:.0%} of Z's energy, {_NO_LEAK}")
                noise, report = torch.zeros_like(noise), "no filter, since it would take signal"
            tilt = apparent_tilt(
                scale * float(noise.square().mean().sqrt()), [rms(others[name]) for name in horizontals]
            )
            account.add(report, curve, tilt=tilt)

        # What the hydrophone shows.
        if hydrophone and settings.strength and settings.method == "ratio":
            noise = hydrophone.clipped_noise(vertical, settings.strength)
            account.add("|Z| clipped to |P|")
        elif hydrophone and settings.strength:
            components = {"z": vertical, **sensors}
            whole = np.logical_and.reduce([others[name].any(1, keepdims=True) for name in sensors])
            good = torch.from_numpy(predictable(screened.good(*sensors), whole, dt)).to(device)
            waves = LineWaves(vertical, sensors["p"], good, dt, dx)
            noise = line_noise(components, noise, waves, hydrophone, settings.strength, account)
        report = account.report or "no live component to learn from"
        return screened.separate(to_array(noise, scale), report, account.curve)


def _usable_hydrophone(z: Tensor, p: Array, good: Mask, dt: float) -> Hydrophone | None:
    """None, with a warning, if P is dead or unlike Z."""
    if p.any():
        both_live = torch.from_numpy(good & live_samples(p)).to(z.device)
        hydrophone = Hydrophone(to_tensor(p, z.device, rms(p)), both_live, dt, frame_step(z))
        if hydrophone.resembles(hydrophone.frame.forward(z)):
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
        return unet_leak(z, horizontals, live, dt, settings)
    stacked = torch.stack(list(horizontals.values()))
    if settings.method in ("ls", "irls"):
        return *matched_leak(z, stacked, live, dt, settings), no_curve()
    shear = hydrophone.without_p_waves(torch.cat([z[None], stacked])) if hydrophone else None
    return adaptive_leak(z, stacked, shear, live, dt, settings.longest_delay)
