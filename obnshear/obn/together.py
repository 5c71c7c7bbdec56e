"""The flow of sfobnsub neighbours=. Each receiver is cleaned alone, and then masked again with the others' results."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from obnshear.account import Account
from obnshear.device import computing
from obnshear.errors import warn
from obnshear.neighbourhood import neighbourhoods
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.inspection import Node
from obnshear.obn.model import NodeModel
from obnshear.obn.neighbour import Neighbour
from obnshear.obn.noise.vz import mask_beside
from obnshear.obn.operators.rotation import as_it_lies
from obnshear.obn.pipeline import deliver, denoise_mended
from obnshear.obn.restraint import Restraint
from obnshear.obn.settings import SubtractSettings
from obnshear.volume import Scratch, Volume


@dataclass(frozen=True)
class Alone:
    """A receiver's result without neighbours: all its `noise`, and the part that was `filtered` before the mask.

    Both are of the `node`'s gather, and `gather` is as it was recorded.
    """

    gather: ReceiverGather
    node: Node
    noise: Volume
    filtered: Volume
    account: Account


def clean_alone(
    gather: ReceiverGather, given: NodeModel, settings: SubtractSettings, scratch: Scratch
) -> tuple[Alone, Neighbour | None]:
    """And what it offers the others, unless its Z or its P is of no use."""
    noise, filtered, account = scratch(gather.shape), scratch(gather.shape), Account()
    node = denoise_mended(gather, given, settings, noise, account, filtered)
    alone = Alone(gather, node, noise, filtered, account)
    if "mask" not in account.measures:
        return alone, None
    with computing(settings) as device:
        return alone, Neighbour.of(
            as_it_lies(node.gather.on(device), node.model).less_stored(noise), node.model, scratch
        )


def clean_beside(
    alone: Alone, neighbours: Sequence[Neighbour], settings: SubtractSettings, scratch: Scratch
) -> tuple[Volume, Account]:
    """All its noise. Where the mask alone found none, the neighbours are not asked."""
    account, node, noise = alone.account, alone.node, alone.noise
    account.measures["neighbours"] = 0
    if neighbours and account.measures.get("mask"):
        noise = scratch(alone.gather.shape)
        with computing(settings) as device:
            gather = as_it_lies(node.gather.on(device), node.model).less_stored(alone.filtered)
            mask_beside(gather, node.model, neighbours, Restraint(settings, alone.gather, node.mending), noise)
        account.add(f"with {len(neighbours)} neighbour{'s' * (len(neighbours) > 1)}", neighbours=len(neighbours))
    elif account.measures.get("mask"):
        warn("no neighbour is of use, so it is cleaned alone")
    deliver(alone.gather, node, settings, noise, account)
    return noise, account


def clean_together(
    receivers: Iterable[tuple[ReceiverGather, NodeModel]],
    nearest: Sequence[Sequence[int]],
    settings: SubtractSettings,
    scratch: Scratch,
) -> Iterator[tuple[ReceiverGather, Volume, Account]]:
    """Both passes in this process."""
    first = (clean_alone(gather, given, settings, scratch) for gather, given in receivers)
    for alone, neighbours in neighbourhoods(first, nearest):
        yield alone.gather, *clean_beside(alone, neighbours, settings, scratch)
