"""The two stages that remove Vz noise with the hydrophone's help, and how each checks the other."""

from collections.abc import Sequence

from obnshear.account import Account
from obnshear.errors import warn
from obnshear.obn import policy
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import NodeModel
from obnshear.obn.neighbour import Neighbour
from obnshear.obn.noise.mask.masking import Mask
from obnshear.obn.noise.scattering.stage import fit_scattering
from obnshear.obn.patch import near_patch
from obnshear.obn.restraint import Restraint
from obnshear.obn.spread.bare import NoPatch
from obnshear.obn.tiles import Tiles, with_ghosts
from obnshear.volume import Volume


def remove_vz_noise(
    gather: ReceiverGather,
    model: NodeModel,
    restraint: Restraint,
    noise: Volume,
    account: Account,
    before_mask: Volume | None = None,
) -> None:
    """Write to `noise` what the gather's earlier stages take from Z, and the Vz noise too.

    All but the mask's share goes to `before_mask` as well, if the mask is applied.
    """
    # 1. Learn the scattering filter by cross-ghosting, and the mask from the powers of P, X and Y.
    filtered, mask = _learnt(gather, model, min(restraint.strength, 1.0), account)

    # 2. Stream the gather through the filters, and mask what they leave.
    verdict = policy.mask(mask.share, mask.error, restraint.strength)
    account.add(f"{verdict.reason}, so the mask is applied at {verdict.scale:.0%}", mask.curve, mask=verdict.scale)
    if not verdict.scale:
        filtered.write_removed(noise)
        return
    if before_mask is not None:
        filtered.write_removed(before_mask)
        filtered = filtered.less_stored(before_mask)
    _write(Tiles(filtered, model, _guides(gather, model)), mask, restraint, noise)


def mask_beside(
    gather: ReceiverGather, model: NodeModel, neighbours: Sequence[Neighbour], restraint: Restraint, noise: Volume
) -> None:
    """The same for a gather that has been through the filters, with the `neighbours` as further evidence."""
    _write(Tiles(gather, model, _guides(gather, model), neighbours), _fitted(gather, model), restraint, noise)


def _write(tiles: Tiles, mask: Mask, restraint: Restraint, noise: Volume) -> None:
    def at(strength: float, volume: Volume) -> None:
        scale = policy.mask(mask.share, mask.error, strength).scale
        tiles.write(volume, lambda tile: scale * mask.noise(tile, strength), mask.frequencies)

    restraint.write(noise, at)


def _fitted(gather: ReceiverGather, model: NodeModel) -> Mask:
    tiles = Tiles(gather, model, _guides(gather, model))
    return Mask(tiles, tiles.sample(), model)


def _guides(gather: ReceiverGather, model: NodeModel) -> list[str]:
    return with_ghosts(gather.alive("z", "p", "x", "y"), model)


def _learnt(gather: ReceiverGather, model: NodeModel, most: float, account: Account) -> tuple[ReceiverGather, Mask]:
    """The gather less the scattering filter's noise, up to the share `most` of that; and a mask for the rest."""
    halo = gather.spread.halo
    try:
        patch = near_patch(gather, gather.alive("z", "x", "y", "p"), model)
        if model.calibration_doubt:
            raise NoPatch(model.calibration_doubt)
    except NoPatch as reason:
        (warn if gather.headers or not model.knows("water_depth") else account.add)(
            f"no scattering filter, since {reason}"
        )
        return gather, _fitted(gather, model)

    # The filter counts as far as the mask, which knows nothing of it, finds the same noise.
    stage, response = fit_scattering(gather, model, patch)
    tiles = Tiles(gather.less(stage, "scattered", halo), model, [*_guides(gather, model), "scattered"])
    sample = tiles.sample()

    def mask_after(share: float) -> Mask:
        return Mask(tiles, [each | {"z": each["z"] + (1 - share) * each["scattered"]} for each in sample], model)

    mask = mask_after(0.0)
    agreement, found = mask.compared([each["scattered"] for each in sample])
    verdict = policy.scattering(response.best_fit, agreement, found, policy.mask(mask.share, mask.error).scale)
    share = most * verdict.scale
    report = f"{verdict.reason}, so the scattering filter is applied at {share:.0%}"
    account.add(report, response.curve, scattering_filter=share)
    if not share:
        return gather, mask
    return gather.less(lambda rows, data: share * stage(rows, data), halo=halo), mask_after(share)
