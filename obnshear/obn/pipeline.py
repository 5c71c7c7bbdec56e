"""The flows of sfobncal, sfobnrotate, sfobnsub and sfjsr. A line and a whole node share them.

    Z = signal + what a tilt turns into it + the horizontals' leakage + scattered Vz noise

Each stage is fitted to a bounded sample of the gather as the stages before it leave it: `gather.less(stage)` is a new
view, and changes no data. Then the whole gather is streamed through them. An `Account` gathers what verb=y and stats=
say.
"""

import functools
import math
from dataclasses import dataclass, replace

from obnshear.account import Account
from obnshear.device import computing
from obnshear.errors import ObnshearError, warn
from obnshear.obn import policy
from obnshear.obn.estimate.measure import first_arrivals
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.inspection import Node, inspected, without_strays
from obnshear.obn.model import ECHO, NodeModel
from obnshear.obn.noise.baselines.choice import write_baseline
from obnshear.obn.noise.baselines.ratio import write_clipped
from obnshear.obn.noise.hydrophone import likeness
from obnshear.obn.noise.leakage.fit import add_leftover_leak, fit_leakage
from obnshear.obn.noise.vz import remove_vz_noise
from obnshear.obn.operators.rotation import as_it_lies, levelling, to_earth, why_not_level
from obnshear.obn.records import Record, in_words, to_record
from obnshear.obn.restraint import Restraint, is_restrained
from obnshear.obn.settings import CalibrateSettings, Controls, RotateSettings, SubtractSettings, UpDownSettings
from obnshear.obn.updown.deconvolution import deconvolve
from obnshear.obn.updown.summation import Summation, matching_filter
from obnshear.params import if_given
from obnshear.traces import Array, live_samples, removed_share
from obnshear.volume import Scratch, Volume, volume_rms

_WITHOUT_P = (
    "X and Y leak little or nothing into Z, and without a usable hydrophone any Vz noise stays; "
    "sfhpas and sfradonshear vnmo=auto need none, as docs/choosing.md explains"
)


def measure(gather: ReceiverGather, given: NodeModel, settings: CalibrateSettings, account: Account) -> Record:
    """sfobncal: the node as it lies, and the shots that do not fit that."""
    figures = {key: getattr(settings, key) for key in ("derivative", "geophone", "damping", "lowcut")}
    with computing(settings) as device:
        gather = gather.on(device)
        given = given.given(water_depth=settings.depth, water_speed=settings.vel, **figures)
        model = inspected(without_strays(gather, account), given, account).model
    if model.swapped:
        warn(f"{model.swapped}; nothing is measured")
    _describe(model, account)
    if model.tilt_doubt:
        warn(f"the orientation is not measured, since {model.tilt_doubt}")
    if model.calibration_doubt:
        warn(_in_doubt(model))
    return account.measures


def rotate(
    gather: ReceiverGather, given: NodeModel, settings: RotateSettings, outputs: list[Volume | None], account: Account
) -> None:
    """sfobnrotate: write the two horizontals and the vertical to those of the `outputs` that are wanted."""
    with computing(settings) as device:
        gather = gather.on(device)
        node = inspected(without_strays(gather, account), given.in_known_units(1.0), account)  # no gain is needed
    if (model := node.model).swapped:
        raise ObnshearError(f"{model.swapped}; give them the other way round, or if it lies so, its tilt in cal=")
    # Only the horizontals are brought to the rest of the node, so that each shot keeps Z's clock and gain.
    gather = node.mending.of_horizontals().applied(gather)
    if model.radial:
        raise ObnshearError("the horizontals are already radial and transverse; radial=0 in cal= says otherwise")
    if missing := [
        key for key in ("tilt", "heading")[: 1 + any(each is not None for each in outputs[:2])] if not model.knows(key)
    ]:
        cause = (
            model.position_doubt
            or model.tilt_doubt
            or "the direct wave does not show it, as on one line or with a dead horizontal"
        )
        raise ObnshearError(f"the {missing[0]} is not known, since {cause}; give it in cal=")
    account.add(f"tilt {model.tilt:.1f}°" + f", heading {model.heading:.0f}°" * model.knows("heading"))
    assert gather.headers
    for block in gather.blocks():
        shots = gather.headers.sx[block] - model.shift_x, gather.headers.sy[block] - model.shift_y
        turned = to_earth(
            model, {name: gather.raw[name][block] for name in "xyz"}, shots if settings.frame == "radial" else None
        )
        for volume, samples in zip(outputs, turned, strict=True):
            if volume is not None:
                volume[block] = samples


def denoise(
    gather: ReceiverGather,
    given: NodeModel,
    settings: SubtractSettings,
    noise: Volume,
    account: Account,
) -> NodeModel:
    """sfobnsub: write all three kinds of noise to `noise`, which the caller subtracts from Z. `given` is from cal=."""
    node = denoise_mended(gather, given, settings, noise, account)
    deliver(gather, node, settings, noise, account)
    return node.model


def denoise_mended(
    gather: ReceiverGather,
    given: NodeModel,
    settings: SubtractSettings,
    noise: Volume,
    account: Account,
    before_mask: Volume | None = None,
) -> Node:
    """The `noise` is that of the gather that it returns, in which all shots have one clock, gain and polarity."""
    with computing(settings) as device:
        # 1. Edit spikes, clipping and swell in a working copy, and set aside a hydrophone that cannot be trusted.
        recorded, gather = gather, without_strays(gather.on(device), account)
        if not gather.alive("z"):
            return _unchanged(Node.as_recorded(gather, given), "Z is dead", account)
        if "p" in gather.raw and not _is_like_z(gather, "using only the horizontals, if any"):
            gather = gather.without("p")

        # 2. Measure the node and test its shots. See the gather from its true position and upright.
        if (node := inspected(gather, given, account)).model.swapped:
            return _unchanged(node, node.model.swapped, account)
        gather, model, restraint = _placed(node, account), node.model, Restraint(settings, recorded, node.mending)

        if settings.method == "auto" or (settings.method == "ratio" and not gather.alive("p")):
            # 3. Take out what X and Y leak into Z, if the gather has either.
            leak = fit_leakage(gather, model, settings.longest_delay, account)
            gather = gather.less(leak, "leak")

            # 4. With P, take out Vz noise: by a filter that cross-ghosting trains, then by a mask in local f-k.
            if gather.alive("p") and restraint.strength:
                remove_vz_noise(gather, model, restraint, noise, account, before_mask)  # all steps' noise
                if leak and account.measures["mask"] and not gather.headers:
                    add_leftover_leak(gather, noise)
            else:
                gather.write_removed(noise)
                if not (leak or gather.alive("p")):
                    warn(_WITHOUT_P)

        # Or, in place of 3 and 4, a baseline: |Z| clipped to |P|; or unet, ls or irls on X and Y, a line at a time.
        elif settings.method == "ratio":
            restraint.write(noise, functools.partial(write_clipped, gather, model))
            account.add("|Z| clipped to |P|")
        else:
            if not (settings.strength == 1 or settings.times or settings.offsets):
                warn(f"a single strength= does nothing to method={settings.method}; with times=0 it scales the result")
            write_baseline(gather, settings, noise, account)
    _describe(model, account)
    return node


def deliver(gather: ReceiverGather, node: Node, controls: Controls, noise: Volume, account: Account) -> None:
    """Keep the `noise` within the `controls`, and take it back to the `gather` as it was recorded."""
    Restraint(controls, gather, node.mending).limit(noise)
    node.mending.undo(noise, "z")
    sizes = volume_rms(gather.raw["z"]), volume_rms(noise)
    if not math.isfinite(sizes[1]):
        raise ObnshearError("the method gave NaN or infinite samples; if it trains a network, lower lr")
    account.add(removed_share(*sizes))


@dataclass(frozen=True)
class Fields:
    """Volumes of zeros for the results of `decompose`, as (lines, shots, time), and where to get more."""

    noise: Volume
    up: Volume
    decon: Volume | None
    scratch: Scratch


def decompose(
    gather: ReceiverGather, given: NodeModel, settings: UpDownSettings, fields: Fields, account: Account
) -> Array:
    """sfjsr: write the `fields`, and return the filter that matches Z to P."""
    given = given.given(water_depth=settings.depth, water_speed=if_given(settings.vel))
    as_declared = given.in_known_units(settings.rho * settings.vel)
    with computing(settings) as device:
        # 1. Edit spikes, clipping and swell in a working copy. Measure the node, and test its shots.
        recorded, gather = gather, without_strays(gather.on(device), account)
        is_alive = bool(gather.alive("p")) and gather.usable("z", "p").any()
        node = inspected(gather, given if settings.calib else as_declared, account) if is_alive else None
        if not node or node.model.swapped:
            fault = node.model.swapped if node else "Z or P is dead"
            warn(f"{fault}; Z is left as it is, and up and down are each half of P")
            for block in gather.blocks():
                fields.up[block] = recorded.raw["p"][block] / 2
            account.add(fault if node else "a sensor is dead")
            return matching_filter(as_declared, gather.dt, math.inf, settings)

        # 2. See the gather from its true position and upright.
        gather, model = _placed(node, account), node.model
        if not settings.calib:
            model = _checked_polarity(gather, model, account)

        # 3. Unless λ is given, Z is cleaned as by sfobnsub.
        is_cleaned = settings.lam is None and _is_like_z(gather, "Z is not denoised")
        if is_cleaned:
            restraint = Restraint(settings, recorded, node.mending)
            if restraint.strength:
                remove_vz_noise(gather, model, restraint, fields.noise, account)
            else:
                gather.write_removed(fields.noise)
            restraint.limit(fields.noise)
            gather = gather.less_stored(fields.noise)
        elif settings.lam and is_restrained(settings, recorded):
            warn("strength=, fmin=, fmax= and weight= hold for the default cleaning, and not with lambda=")
        _describe(model, account)
        if model.calibration_doubt:
            warn(_in_doubt(model) + "; lambda= may take signal" * bool(settings.lam))

        # 4. Stream the whole gather through PZ summation, with joint sparsity if λ is given, and divide up by down.
        summation = Summation(gather, model)
        for block in gather.blocks():
            up, sparse = summation.separate(block, settings)
            fields.up[block] = up * (live_samples(gather.raw["p"][block]) | live_samples(gather.raw["z"][block]))
            if not is_cleaned and (settings.lam or gather.is_changed):
                fields.noise[block] = gather.removed(block) + sparse * gather.sound_samples(block, "z")
        account.add("joint sparsity is applied" * bool(settings.lam), sparsity=float(bool(settings.lam)))
        if fields.decon is not None:
            deconvolve(gather, model, settings, fields.up, fields.decon, fields.scratch)
        node.mending.undo(fields.noise, "z")
        node.mending.undo(fields.up, "p")
        return matching_filter(model, gather.dt, gather.band.top, settings)


# What the flows check and say on the way.


def _is_like_z(gather: ReceiverGather, otherwise: str) -> bool:
    """Whether the hydrophone can guide the removal of noise."""
    is_alive = bool(gather.alive("p")) and gather.usable("z", "p").any()
    if is_alive and likeness(gather) > policy.LEAST_LIKENESS:
        return True
    warn(f"the hydrophone is {'noisy or unlike Z' if is_alive else 'dead'}; {otherwise}")
    return False


def _unchanged(node: Node, fault: str, account: Account) -> Node:
    warn(f"{fault}; the node is passed unchanged")
    account.add(fault)
    return node


def _placed(node: Node, account: Account) -> ReceiverGather:
    gather, model = node.gather, node.model
    gather.screen(account)
    placed = as_it_lies(gather, model)
    account.add(levelling(model).reason * (placed.is_changed and not model.radial))
    if why := why_not_level(gather, model):
        warn(f"Z is not levelled, since {why}")
    return placed


def _checked_polarity(gather: ReceiverGather, model: NodeModel, account: Account) -> NodeModel:
    account.add("units taken as Pa and m/s, with P positive in compression and Z positive down")
    if model.knows("time_zero") and first_arrivals(gather, model).calibrated(model).ratio < 0:
        doubt = "calib=n takes P as positive in compression and Z as positive down, but in the direct wave they differ"
        return replace(model, calibration_doubt=f"{doubt} in sign, as with SEG's polarity")
    return model


def _in_doubt(model: NodeModel) -> str:
    if not model.calibrated_on:
        return f"{model.calibration_doubt}, so up and down may be swapped"
    if model.calibrated_on == ECHO:
        return f"the P/Z calibration is rough, since {model.calibration_doubt}"
    return (
        f"cannot calibrate by cross-ghosting, since {model.calibration_doubt}; the gain from the first arrivals "
        "includes the seabed's contrast, and if they are not the direct wave, up and down may be swapped"
    )


def _describe(model: NodeModel, account: Account) -> None:
    """Before what the stages have said."""
    account.reports.insert(0, in_words(model))
    account.measures |= to_record(model)
    if model.position_doubt:
        warn(f"the node's position and clock are not measured, since {model.position_doubt}")
