"""Where the traces of a file lie, and what its binary header says of them."""

import functools
from dataclasses import dataclass, field

import numpy as np

from obnshear.segy.samples import Codec


@dataclass(frozen=True)
class Layout:
    """`traces` of `header` bytes and `samples`, from `start`. `order` is that of the headers."""

    order: str
    codec: Codec
    start: int
    header: int
    samples: int
    traces: int = 0
    is_su: bool = False
    extended: bool = False
    """Whether the second trace header is the standard's extension 1."""
    metres: float = 1.0
    intervals: tuple[float, ...] = ()
    """What the headers claim, in microseconds."""
    is_stacked: bool = False
    label: int = 0
    """The bytes of a tape label, before the text header."""
    revision: int = 0
    lengths: np.ndarray | None = field(default=None, compare=False)
    """Of each trace, if they differ. Then `samples` is the longest."""

    @functools.cached_property
    def places(self) -> np.ndarray:
        """Where each of those traces starts, and where the last ends."""
        assert self.lengths is not None
        return self.start + np.r_[0, np.cumsum(self.header + self.lengths * self.codec.width)]

    @property
    def step(self) -> int:
        return self.header + self.samples * self.codec.width

    @property
    def end(self) -> int:
        return self.start + self.traces * self.step if self.lengths is None else int(self.places[-1])
