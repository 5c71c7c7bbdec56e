"""Random access to more samples than memory holds."""

import math
import os
import tempfile
from typing import IO, Any

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.gather import Array

IN_MEMORY_SAMPLES = 2**23


class DiskVolume:
    """The file is mapped anew for each access, so that pages once read do not stay in the process."""

    def __init__(self, file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype, start: int, writable: bool) -> None:
        self.shape, self._file, self._dtype, self._start, self._writable = shape, file, dtype, start, writable

    def _mapped(self) -> np.memmap:
        return np.memmap(self._file, self._dtype, "r+" if self._writable else "r", self._start, self.shape)

    def __getitem__(self, where: Any) -> Array:
        return np.array(self._mapped()[where], np.float32)

    def __setitem__(self, where: Any, value: Array) -> None:
        self._mapped()[where] = value


def scratch_volume(shape: tuple[int, ...], folder: str) -> Array | DiskVolume:
    """Zeros: in memory if few, otherwise in a nameless file that goes when the process does."""
    if math.prod(shape) <= IN_MEMORY_SAMPLES:
        return np.zeros(shape, np.float32)
    size = 4 * math.prod(shape)
    try:
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        # Space is claimed now, since a mapped write to a full disk kills the process.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
    except OSError as error:
        raise ObnshearError(f"cannot make a temporary file of {size} bytes in {folder}: {error.strerror}") from None
    return DiskVolume(file, shape, np.dtype(np.float32), 0, writable=True)
