"""Steer glibc's allocator. Elsewhere these do nothing."""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def reuse_freed_memory() -> None:
    """glibc hands every large array back to the kernel, and faulting the next one in can take as long as the maths."""
    _call("mallopt", _M_MMAP_THRESHOLD, 2**25)
    _call("mallopt", _M_TRIM_THRESHOLD, 2**29)


def release_freed_memory() -> None:
    """Between gathers, so that fragmentation cannot add up over a survey."""
    _call("malloc_trim", 0)
