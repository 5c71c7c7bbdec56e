"""Progress of long work. Silent in the Python API; a program chooses a bar or plain lines."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

_SECONDS_BETWEEN_LINES = 10.0
_bar = False
_say: Callable[[str], None] | None = None


def show(bar: bool, say: Callable[[str], None] | None) -> None:
    """Report progress from now on: as plain lines through `say` if given, otherwise as a bar if `bar`."""
    global _bar, _say
    _bar, _say = bar, say


def track(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    if _say is None and _bar:
        from tqdm import tqdm

        yield from tqdm(items, total=total, desc=label, file=sys.stderr, leave=False, delay=1)
        return
    last = time.monotonic()
    for done, item in enumerate(items):
        if done and _say is not None and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            _say(f"{label}: {done} of {total}")
            last = time.monotonic()
        yield item
