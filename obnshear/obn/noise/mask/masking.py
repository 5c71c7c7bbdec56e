"""Scattered Vz noise of a whole node: learnt near the node, and then predicted a block of traces at a time."""

import functools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.device import to_array, to_tensor
from obnshear.obn.estimate.firstbreaks import Arrivals
from obnshear.obn.gather import Block, Recording
from obnshear.obn.noise.mask.gain import MaskedGather
from obnshear.obn.noise.mask.hydrophone import Hydrophone
from obnshear.obn.noise.scattering.response import predictable
from obnshear.obn.noise.scattering.stage import CarpetFilter, learn_filter
from obnshear.obn.operators.crossghosting import Relation
from obnshear.obn.patch import SHALLOWEST, Patch
from obnshear.obn.policy import MaskChoice, choose_mask, filter_share
from obnshear.traces import Array, live_samples, rms
from obnshear.transforms.resample import Band

_MASK_LINES = 3  # the nearest, which teach the mask of all
_MASK_OVERLAP = 2  # a quarter of the work of a single line's 4
_SHALLOW_CAUTION = 6.0
_OVERHEAD = 0.7  # water depths of offset, within which a shot passes over the node

Components = dict[str, Array]


class NodeScatter:
    """It removes nothing until it has learnt a filter or a mask.

    `leak` predicts what the horizontals have already shown to be noise, from a block's components.
    """

    def __init__(
        self,
        node: Recording,
        water: tuple[Arrivals, Band],
        device: torch.device,
        leak: Callable[[Components], Array] = lambda components: np.zeros_like(components["z"]),
    ) -> None:
        self._node, self._leak, self._device = node, leak, device
        self._names = ["z", *node.alive("x", "y"), "p"]
        self._depth, self._step = water[0].depth, water[1].step
        self._overhead = node.geometry.offset < _OVERHEAD * self._depth
        self._filter: CarpetFilter | None = None
        self._mask: MaskChoice | None = None
        self._filter_share = 0.0

    @functools.cached_property
    def _nearest(self) -> list[MaskedGather]:
        """A few lines, with Z as the filters so far leave it."""
        return [self._masked(block)[0] for block in self._node.nearest_blocks(_MASK_LINES)]

    def hydrophone_resembles_z(self) -> bool:
        return any(each.hydrophone_resembles_z() for each in self._nearest)

    def learn_filter(self, patch: Patch, strength: float, account: Account) -> bool:
        """Whether any of it is to be applied."""
        learnt = learn_filter(patch, self._node.geometry)
        self._filter_share = filter_share(learnt.response, self._nearest, strength, account)
        if self._filter_share:
            self._filter = learnt
            del self._nearest
        return bool(self._filter_share)

    def learn_mask(self, patch: Patch | None, strength: float, account: Account) -> None:
        # In shallow water the ghost's notches are too wide to average over, and clean Z stands above P in them.
        caution = _SHALLOW_CAUTION if self._depth < SHALLOWEST else 1.0
        judge = functools.partial(self._on_patch, patch) if patch else None
        self._mask = choose_mask(self._nearest, strength, judge, account, caution)
        del self._nearest

    def _read(self, block: Block, samples: int | None = None) -> Components:
        return {name: self._node.components[name][block[0], block[1], :samples] for name in self._names}

    def _tensor(self, data: Array) -> Tensor:
        return to_tensor(data, self._device, rms(data))

    def _hydrophone(self, block: Block, components: Components) -> Hydrophone:
        live = torch.from_numpy(self._node.sound_samples(block, "z", "p")[:, : components["z"].shape[1]]).to(
            self._device
        )
        return Hydrophone(
            self._tensor(components["p"]),
            live,
            self._node.dt,
            self._step,
            _MASK_OVERLAP,
            bool(self._overhead[block].any()),
        )

    def _predicted(self, block: Block, components: Components) -> tuple[Array, Array | None]:
        """All that the filters take from Z, and the scattering filter's whole prediction if there is one."""
        leak = self._leak(components) * live_samples(components["z"])
        if not self._filter:
            return leak, None
        geometry = self._node.geometry
        scattered = self._filter.predict(
            components | {"z": components["z"] - leak}, geometry.sx[block], geometry.sy[block]
        )
        whole = np.logical_and.reduce([self._node.usable[name][block] for name in self._names])[:, None]
        scattered *= predictable(self._node.unflawed(block, self._names)[:, : scattered.shape[1]], whole, self._node.dt)
        return leak + np.float32(self._filter_share) * scattered, scattered

    def _masked(self, block: Block, samples: int | None = None) -> tuple[MaskedGather, Array, Array]:
        """The block ready for the mask, its Z after the filters, and what those took."""
        components = self._read(block, samples)
        taken, scattered = self._predicted(block, components)
        z, horizontals = (
            components["z"] - taken,
            [self._tensor(components[name]) for name in components if name in "xy"],
        )
        gather = MaskedGather(
            self._hydrophone(block, components),
            self._tensor(z),
            torch.stack(horizontals) if horizontals else None,
            None if scattered is None else self._tensor(scattered),
        )
        return gather, z, taken

    def _on_patch(self, patch: Patch, weights: Tensor, strength: float) -> tuple[Relation, Tensor, Tensor]:
        """The mask's `Judge`: the patch's relation, and its Z before and after the mask."""
        lines, shots = np.divmod(patch.traces, self._node.shape[1])
        both = []
        for line in np.unique(lines).tolist():
            here = shots[lines == line]
            # The mask needs more than one trace.
            block = line, slice(max(here[0] - 1, 0), here[-1] + 2)
            gather, z, _ = self._masked(block, patch.samples)
            after = z - to_array(gather.noise(weights, strength), rms(z))
            both.append(np.stack([z, after])[:, here - block[1].start])
        before, after_mask = patch.band.down(to_tensor(np.concatenate(both, 1), self._device, patch.scales["z"]))
        return patch.relation, before, after_mask

    def noise(self, block: Block) -> Array:
        """All the noise in the block's Z."""
        if not (mask := self._mask):
            return self._predicted(block, self._read(block))[0]

        def tile(part: Block) -> Array:
            gather, z, taken = self._masked(part)
            return taken + to_array(gather.noise(mask.weights, mask.strength), mask.share * rms(z))

        return self._node.blended(block, tile)
