"""The two stages that remove Vz noise with the hydrophone's help, and how each checks the other."""

import functools

import torch

from obnshear.account import Account
from obnshear.errors import warn
from obnshear.obn import policy
from obnshear.obn.estimate.measure import measure_calibration
from obnshear.obn.gather import LINE, ReceiverGather, Stage
from obnshear.obn.model import ECHO, NodeModel
from obnshear.obn.noise.leakage.fit import add_leftover_leak
from obnshear.obn.noise.mask.masking import Mask
from obnshear.obn.noise.scattering.response import Response
from obnshear.obn.noise.scattering.stage import fit_scattering
from obnshear.obn.patch import NoPatch, near_patch
from obnshear.obn.tiles import Tiles, with_ghosts
from obnshear.traces import Array
from obnshear.volume import Volume


def remove_vz_noise(
    gather: ReceiverGather, model: NodeModel, strength: float, noise: Volume, device: torch.device, account: Account
) -> None:
    """Write to `noise` what the gather's earlier stages take from Z, and the Vz noise too."""
    # 1. Learn the scattering filter by cross-ghosting, and the mask from the powers of P, X and Y.
    most = min(strength, 1.0)
    if gather.positioned and not gather.is_carpet:  # too few lines to follow a wave across them, so each stands alone
        filtered = gather.less_by_lines(functools.partial(_filtered_alone, model, most, device, account), noise)
        mask = _mask_alone(filtered, model, device)
    else:
        filtered, mask = _learnt(gather, model, most, device, account)

    # 2. Stream the gather through the filters.
    filtered.write_removed(noise, device)

    # 3. Mask what they leave, a band of lines at a time, if that plainly holds noise.
    nearest = float(gather.geometry.offset[gather.usable("z", "p")].min()) * gather.positioned
    verdict = policy.mask(mask.excess * strength, nearest, is_sure=gather.is_carpet and model.knows("water_depth"))
    account.add(f"{verdict.reason}, so the mask is applied at {verdict.scale:.0%}", mask.curve, mask=verdict.scale)
    if verdict.scale:
        tiles = Tiles(gather.less_stored(noise), model, _guides(gather, model), device)
        tiles.add_to(noise, lambda tile: verdict.scale * mask.noise(tile, strength), mask.frequencies)
        if not gather.positioned:
            add_leftover_leak(gather, noise, device)


def _guides(gather: ReceiverGather, model: NodeModel) -> list[str]:
    return with_ghosts(gather.alive("z", "p", "x", "y"), model)


def _has_echo(model: NodeModel) -> bool:
    return model.calibrated_on == ECHO or model.is_given("calibration")


def _mask_alone(gather: ReceiverGather, model: NodeModel, device: torch.device) -> Mask:
    tiles = Tiles(gather, model, _guides(gather, model), device)
    return Mask(tiles, tiles.sample(), _has_echo(model))


def _filtered_alone(
    model: NodeModel, most: float, device: torch.device, account: Account, line: ReceiverGather, number: int
) -> Array:
    if line.alive("z", "p") == ["z", "p"] and line.usable("z", "p").any():
        line = _learnt(line, model, most, device, own := Account())[0]
        account.add(f"line {number + 1}: {own.report}")
    return line.removed(LINE)


def _learnt(
    gather: ReceiverGather, model: NodeModel, most: float, device: torch.device, account: Account
) -> tuple[ReceiverGather, Mask]:
    """The gather less the scattering filter's noise, up to the share `most` of that; and a mask for the rest."""
    if not (found := _scattering_filter(gather, model, device, account)):
        return gather, _mask_alone(gather, model, device)

    # The filter counts as far as the mask, which knows nothing of it, finds the same noise.
    stage, response = found
    tiles = Tiles(gather.less(stage, "scattered"), model, [*_guides(gather, model), "scattered"], device)
    sample = tiles.sample()

    def mask_after(share: float) -> Mask:
        rest = [each | {"z": each["z"] + (1 - share) * each["scattered"]} for each in sample]
        return Mask(tiles, rest, _has_echo(model))

    mask = mask_after(0.0)
    verdict = policy.scattering(response.best_fit, mask.agreement([each["scattered"] for each in sample]))
    share = most * verdict.scale
    report = f"{verdict.reason}, so the scattering filter is applied at {share:.0%}"
    account.add(report, response.curve, scattering_filter=share)
    if not share:
        return gather, mask
    return gather.less(lambda rows, data: share * stage(rows, data)), mask_after(share)


def _scattering_filter(
    gather: ReceiverGather, model: NodeModel, device: torch.device, account: Account
) -> tuple[Stage, Response] | None:
    try:
        patch = near_patch(gather, gather.alive("z", "x", "y", "p"), model, device)
    except NoPatch as reason:
        (warn if gather.positioned else account.add)(f"no scattering filter, since {reason}")
        return None
    stage, response = fit_scattering(gather, model, patch)
    # Strong noise alone puts a calibration in doubt. Then Z calibrates once that noise is out.
    if model.calibration_doubt and (doubt := measure_calibration(gather.less(stage), model, device).calibration_doubt):
        account.add(f"no scattering filter, since even with it {doubt}")
        return None
    return stage, response
