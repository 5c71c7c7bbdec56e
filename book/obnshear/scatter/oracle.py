"""The best that a mask alone can do: a Wiener gain in our own frame that knows the signal and the noise."""

import numpy as np
from torch import Tensor

from obnshear.io.header import Axis, Header
from obnshear.obn.estimate.measure import measure_node
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.obn.tiles import Spectra, Tiles
from obnshear.traces import Array
from obnshear.transforms.tilefk import power


def true_mask(z: Array, header: Header, truth: Array, p: Array, *positions: Array) -> tuple[Array, list[Axis]]:
    def masked(tile: Spectra) -> Tensor:
        signal, noise = power(tile["truth"]), power(tile["z"] - tile["truth"])
        return tile["z"] * noise / (signal + noise + 1e-30)

    geometry = Geometry(*(each[..., 0] for each in positions)) if positions else None
    gather, found = (
        ReceiverGather({"z": z, "p": p, "truth": truth}, header.dt, geometry, header.axis(2).d),
        np.zeros_like(z),
    )
    Tiles(gather, measure_node(gather, NodeModel()), ["z", "truth"]).write(found, masked)
    return z - found, [header.axis(number) for number in (1, 2, 3)]
