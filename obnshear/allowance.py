"""The cores and memory that this process was given, which under a cgroup or SLURM are not the machine's."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _limits(controller: str, *names: str) -> Iterator[list[float]]:
    """The numbers in these files, of its own cgroup and of each above it. "max" and −1 are no limit."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2 names none
            for folder in Path(group), *Path(group).parents:
                with contextlib.suppress(OSError, ValueError):
                    texts = [(_CGROUPS / controllers / folder.relative_to("/") / each).read_text() for each in names]
                    if min(numbers := [float(word) for word in " ".join(texts).split()]) > 0:
                        yield numbers


def _slurm(name: str) -> float:
    text = os.environ.get(f"SLURM_{name}", "")
    return (int(text) if text.isdecimal() else 0) or math.inf


def visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores() -> int:
    quotas = *_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return math.ceil(min(visible_cores(), _slurm("CPUS_ON_NODE"), *(quota / period for quota, period in quotas)))


def usable_memory() -> float:
    """In bytes."""
    limits = *_limits("memory", "memory.max"), *_limits("memory", "memory.limit_in_bytes")
    by_slurm = 2**20 * min(_slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"))
    return min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), by_slurm, *(limit for (limit,) in limits))
