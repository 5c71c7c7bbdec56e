"""What a method that trains once needs of its data, so that a numpy array or a file on disk will do."""

from typing import Any, Protocol

import numpy as np

from obnshear.gather import Array


class Volume(Protocol):
    """(gathers, traces, time), read and written by integers and slices."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, where: Any, /) -> Array: ...

    def __setitem__(self, where: Any, value: Array, /) -> None: ...


def spread(count: int, most: int) -> list[int]:
    """Up to `most` of `count` indices, evenly spread."""
    chosen = max(1, min(count, most))
    return ((np.arange(chosen) + 0.5) * count / chosen).astype(int).tolist()
