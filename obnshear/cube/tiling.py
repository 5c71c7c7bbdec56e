"""Work through a cube of any size a tile at a time."""

import math
from collections.abc import Callable, Sequence

from obnshear.gather import Array
from obnshear.progress import track
from obnshear.transforms.patches import Patcher
from obnshear.volume import Volume


def blend_tiles(
    method: Callable[[Array], Array], cube: Volume, result: Volume, tile: Sequence[int], overlap: Sequence[int]
) -> None:
    """Add `method` of each live tile to `result`, tapered so that no seam shows."""
    patcher = Patcher(cube.shape, tile, [size - shared for size, shared in zip(tile, overlap, strict=True)])
    for where, weight in track(patcher.tiles(), math.prod(patcher.counts), "tiles"):
        if (data := cube[where]).any():
            result[where] = result[where] + weight.numpy() * method(data)
