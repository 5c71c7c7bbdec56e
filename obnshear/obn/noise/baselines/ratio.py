"""The contractors' method: clip the amplitude of Z to that of P, in local Fourier windows of three dimensions.

    noise = Z max(0, 1 − (threshold / strength) |P| / |Z|)

after P's spectrum is matched to Z's. It has the same frame as the default, with the direct wave flat.
"""

from torch import Tensor

from obnshear.obn.gather import ReceiverGather
from obnshear.obn.model import NodeModel
from obnshear.obn.tiles import Spectra, Tiles
from obnshear.transforms.tilefk import NEAR, average, power
from obnshear.volume import Volume

_THRESHOLD = 1.0


def write_clipped(gather: ReceiverGather, model: NodeModel, strength: float, noise: Volume) -> None:
    if not strength:
        return gather.write_removed(noise)
    tiles = Tiles(gather, model, ["z", "p"])
    ratio = tiles.z_over_p(tiles.sample())

    def clipped(tile: Spectra) -> Tensor:
        z, p = (average(power(tile[name]), NEAR) for name in "zp")
        return tile["z"] * (1 - _THRESHOLD / strength * ratio * (p / (z + 1e-30)).sqrt()).clamp(min=0)

    return tiles.write(noise, clipped)
