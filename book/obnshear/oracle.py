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

    lines, found = header.size(3), np.zeros_like(z)
    for node in (slice(first, first + lines) for first in range(0, len(z), lines)):
        geometry = Geometry(*(each[node, :, 0] for each in positions)) if positions else None
        raw = {"z": z[node], "p": p[node], "truth": truth[node]}
        gather = ReceiverGather(raw, header.dt, geometry, header.axis(2).d)
        Tiles(gather, measure_node(gather, NodeModel()), ["z", "truth"]).write(found[node], masked)
    return z - found, [header.axis(number) for number in (1, 2, 3, 4)]
