"""Run a method on a stream of items, in this process or in several, in order and in bounded memory."""

import collections
import concurrent.futures
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable
from multiprocessing import resource_sharer
from pathlib import Path
from typing import Any, TypeVar

from obnshear.allowance import usable_cores, visible_cores
from obnshear.cli.memory import reuse_freed_memory
from obnshear.errors import MachineFault
from obnshear.params import WORKER_VARIABLE

Item = TypeVar("Item")
Result = TypeVar("Result")

_SPINS_ALONE, _SPINS_IN_COMPANY = 15_000, 1000
_LOAD = Path("/proc/loadavg")


def _alone() -> bool:
    """Whether nothing else is running on the machine. Linux counts this process too."""
    try:
        return _LOAD.read_text().split()[3].startswith("1/")
    except (OSError, IndexError):
        return False


def share_cores() -> None:
    """Call it before torch loads, which fixes how long OpenMP's idle threads spin.

    If they spin long, two programs starve each other. If they sleep at once, a second thread gains a training nothing.
    """
    if not given_threads() and (cores := usable_cores()) < visible_cores():
        os.environ["OMP_NUM_THREADS"] = str(cores)
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", str(_SPINS_ALONE if _alone() else _SPINS_IN_COMPANY))
        os.environ.setdefault("KMP_BLOCKTIME", "0")


def given_threads() -> int | None:
    wanted = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    return int(wanted) if wanted.isdecimal() else None


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _start_worker(numbers: Any) -> None:
    """The parent alone answers Ctrl-C, and alone writes to stdout."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.environ[WORKER_VARIABLE] = str(numbers.get())
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    reuse_freed_memory()


def in_order(
    method: Callable[[Item], Result], items: Iterable[Item], jobs: int
) -> Generator[tuple[Item, Result], None, None]:
    if jobs == 1:
        yield from map(lambda item: (item, method(item)), items)  # noqa: C417 (a loop variable would hold the last item)
        return
    # A forked process cannot use CUDA or OpenMP once its parent has. Spawned ones read their threads from here.
    os.environ["OMP_NUM_THREADS"] = str(max(1, (given_threads() or usable_cores()) // jobs))
    context = multiprocessing.get_context("spawn")
    numbers = context.SimpleQueue()
    for number in range(jobs):
        numbers.put(number)
    pool = concurrent.futures.ProcessPoolExecutor(jobs, context, _start_worker, (numbers,))
    waiting: collections.deque[tuple[Item, concurrent.futures.Future[Result]]] = collections.deque()
    try:
        for item in items:
            waiting.append((item, pool.submit(method, item)))
            if len(waiting) >= 2 * jobs:
                oldest, future = waiting.popleft()
                yield oldest, future.result()
        yield from ((item, future.result()) for item, future in waiting)
    except concurrent.futures.BrokenExecutor:
        raise MachineFault(f"one of jobs={jobs} processes died, most likely out of memory") from None
    finally:
        _stop(pool)


def _stop(pool: concurrent.futures.Executor) -> None:
    # The thread that hands open files to the workers prints a traceback if one dies in the middle of that.
    hook, sys.excepthook = sys.excepthook, lambda *_: None
    for worker in multiprocessing.active_children():
        worker.terminate()
    pool.shutdown()
    resource_sharer.stop(timeout=1)
    sys.excepthook = hook
