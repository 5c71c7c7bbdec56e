"""Jobs on the hosts that Madagascar's pscons names, and the variables that a job needs anywhere."""

import os
import queue
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Mapping
from typing import Any

from SCons.Script import ARGUMENTS

from obnshear.params import WORKER_VARIABLE

_NEEDED = re.compile(r"(CUDA|NVIDIA|PYTORCH|HIP|ROCR|OMP)_\w+|(TMP)?DATAPATH|TMPDIR|LD_LIBRARY_PATH|PYTHONPATH")
_HERE = "localhost"


def needed(variables: Mapping[str, Any]) -> dict[str, str]:
    """Those that say where a job computes, and where it finds its libraries and its disks."""
    return {name: str(value) for name, value in variables.items() if _NEEDED.fullmatch(name)}


def for_another_host(variables: Mapping[str, Any]) -> dict[str, str]:
    """A UUID names a card of this one."""
    passed = needed(variables)
    if re.search("GPU-|MIG-", passed.get("CUDA_VISIBLE_DEVICES", "")):
        del passed["CUDA_VISIBLE_DEVICES"]
    return passed


def places() -> list[tuple[int, str]]:
    """Each job that may run at once, as its number on a host and that host. Empty if all are on this one."""
    text = ARGUMENTS.get("CLUSTER", os.environ.get("RSF_CLUSTER", ""))
    if not re.fullmatch(r"(\s*[^\s-]\S*\s+\d+\b)*\s*", text):
        sys.exit(f"RSF_CLUSTER={text}: expected each host and its count of jobs, as in 'node1 8 node2 8'")
    words = text.split()
    hosts = [host for host, count in zip(words[::2], words[1::2], strict=True) for _ in range(int(count))]
    if ARGUMENTS.get("LAUNCHER") or set(hosts) <= {_HERE}:
        return []
    return [(hosts[:index].count(host), host) for index, host in enumerate(hosts)]


def spawn_on_cluster(project: Any) -> Callable[..., int]:
    """SCons's SPAWN for a command that any host may run. Each takes the next free place, since nodes differ in time."""
    plain, free = project["SPAWN"], queue.PriorityQueue[tuple[int, str]]()
    for place in places():
        free.put(place)

    def spawn(shell: str, escape: Any, command: str, words: list[str], variables: dict[str, Any]) -> int:
        number, host = place = free.get()
        variables = {**variables, WORKER_VARIABLE: str(number)}
        try:
            if host == _HERE:
                return plain(shell, escape, command, words, variables)
            passed = for_another_host(variables) | {WORKER_VARIABLE: str(number)}
            settings = shlex.join(f"{name}={value}" for name, value in passed.items())
            line = f"cd {shlex.quote(os.getcwd())} && env {settings} {' '.join(words)}"
            return subprocess.call(["ssh", host, line], stdin=subprocess.DEVNULL)
        finally:
            free.put(place)

    return plain if free.empty() else spawn
