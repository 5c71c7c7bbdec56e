"""The mask stage: taught by the lines nearest the node, judged by cross-ghosting, and applied a tile at a time."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.device import to_array, to_tensor
from obnshear.obn import policy
from obnshear.obn.gather import Block, Components, ReceiverGather, Stage
from obnshear.obn.model import NodeModel
from obnshear.obn.noise.mask.gain import MaskedGather
from obnshear.obn.noise.mask.hydrophone import Hydrophone
from obnshear.obn.noise.mask.variances import fit_weights
from obnshear.obn.patch import Patch
from obnshear.traces import Array, rms
from obnshear.transforms.localfk import frame_step

_TEACHING_LINES = 3
_OVERHEAD = 0.7  # water depths of offset, within which a shot passes over the node
_GATES, _TELLING = 4, 0.1  # time gates, and the share of the signal's energy that one must hold to count


def _tensor(data: Array, device: torch.device) -> Tensor:
    return to_tensor(data, device, rms(data))


def hydrophone_of(
    gather: ReceiverGather, block: Block, device: torch.device, data: Components | None = None, depth: float = 0.0
) -> Hydrophone:
    data = data or gather.read(block, ["z", "p"])
    live = torch.from_numpy(gather.sound_samples(block, "z", "p")[:, : data["z"].shape[1]]).to(device)
    if not gather.positioned:
        return Hydrophone(_tensor(data["p"], device), live, gather.dt, frame_step(_tensor(data["z"], device)))
    overhead = bool((gather.geometry.offset[block] < _OVERHEAD * depth).any())
    # Windows overlap by half, which is a quarter of a single line's work.
    return Hydrophone(_tensor(data["p"], device), live, gather.dt, gather.band.step, 2, overhead)


class Masking:
    def __init__(self, gather: ReceiverGather, model: NodeModel, device: torch.device) -> None:
        self._gather, self._model, self._device = gather, model, device

    def _masked(self, block: Block, samples: int | None = None) -> tuple[MaskedGather, Components]:
        gather, device = self._gather, self._device
        data = gather.read(block, [*gather.alive(*gather.raw), "scattered", "leak"], samples)
        horizontals = [_tensor(data[name], device) for name in "xy" if name in data]
        masked = MaskedGather(
            hydrophone_of(gather, block, device, data, self._model.water_depth),
            _tensor(data["z"], device),
            torch.stack(horizontals) if horizontals else None,
            _tensor(data["scattered"], device) if "scattered" in data else None,
        )
        return masked, data

    @functools.cached_property
    def _nearest(self) -> list[MaskedGather]:
        return [self._masked(block)[0] for block in self._gather.nearest_blocks(_TEACHING_LINES)]

    @property
    def hydrophone_resembles_z(self) -> bool:
        return any(each.hydrophone_resembles_z() for each in self._nearest)

    @property
    def excess(self) -> float:
        """The share of Z's energy that stands above P."""
        return float(np.mean([each.excess for each in self._nearest]))

    def _effect(self, patch: Patch, weights: Tensor, strength: float) -> tuple[float, float]:
        """The change of the residual in dB, and the share of the signal's amplitude lost in the worst time gate.

        For the second, P's side is a witness w that holds no noise. The loss is 1 − ⟨after, w⟩ / ⟨before, w⟩.
        """
        lines, shots = np.divmod(patch.traces, self._gather.shape[1])
        both = []
        for line in np.unique(lines).tolist():
            here = shots[lines == line]
            block = line, slice(max(here[0] - 1, 0), here[-1] + 2)  # the mask needs more than one trace
            masked, data = self._masked(block, patch.samples)
            after = data["z"] - to_array(masked.noise(weights, strength), rms(data["z"]))
            both.append(np.stack([data["z"], after])[:, here - block[1].start])
        old, new = (patch.with_z(each).sides(self._model).matched() for each in np.concatenate(both, 1))
        products = torch.stack([old.p, old.z, new.z]) * old.p * old.weights**2
        own, found, kept = torch.stack([gate.sum((1, 2)) for gate in products.tensor_split(_GATES, 2)], 1)
        # A gate that holds next to no signal, or little that obeys cross-ghosting, cannot tell.
        telling = (own > _TELLING * own.sum()) & (found > own / 3)
        loss = float(torch.where(telling, 1 - kept / found, 0).max().clamp(min=0))
        return 10 * math.log10((new.misfit + 1e-30) / (old.misfit + 1e-30)), loss

    def fit(self, patch: Patch | None, strength: float, account: Account) -> Stage | None:
        """The mask knows nothing of the sea surface, so a `patch` can judge it."""
        gather = self._gather
        verdict = policy.excess_noise(self.excess, strength, self._model.water_depth if gather.positioned else np.inf)
        if not (share := verdict.scale):
            account.add(f"no mask, since only {verdict.reason}", mask=0.0)
            return None
        weights, curve = fit_weights([each.clues for each in self._nearest])
        del self._nearest
        effect, limit = "", policy.MOST_LOSS * strength
        if patch:
            change, loss = self._effect(patch, weights, strength)
            if loss > limit and change < -policy.MASK_HELPS_DB:  # a weaker mask still empties places of noise alone
                strength *= limit / loss
                change, loss = self._effect(patch, weights, strength)
            share *= (change < -policy.MASK_HELPS_DB) * limit / max(loss, limit)
            effect = (
                f", which changes the cross-ghosting residual by {change:+.1f} dB and takes {loss:.0%} of the signal,"
            )
        account.add(f"{verdict.reason}, and the mask{effect} is applied at {share:.0%}", curve, mask=float(share))

        def tile(block: Block) -> Array:
            masked, data = self._masked(block)
            noise, scale = masked.noise(weights, strength), rms(data["z"])
            if "leak" in data and not gather.positioned:
                noise += masked.leftover(weights, to_tensor(data["leak"], self._device, scale))
            return to_array(noise, share * scale)

        return (lambda rows, _: gather.blended(rows, tile)) if share else None
