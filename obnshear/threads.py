"""Overlap reading and decoding with writing."""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREADS, _WAITING = 2, 4


def ahead(method: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, with other threads a few items ahead."""
    with ThreadPoolExecutor(_THREADS) as pool:
        waiting: collections.deque[Future[Result]] = collections.deque()
        for item in items:
            waiting.append(pool.submit(method, item))
            if len(waiting) > _WAITING:
                yield waiting.popleft().result()
        yield from (each.result() for each in waiting)
