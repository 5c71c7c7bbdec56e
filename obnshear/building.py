"""What a long run needs of SCons, with or without Madagascar."""

import fcntl
import glob
import os
import queue
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from typing import Any

import SCons.dblite
import SCons.SConsign
from SCons.Script import ARGUMENTS, GetBuildFailures, GetOption, SetOption
from SCons.Script.Main import BuildTask

from obnshear.allowance import usable_cores, usable_memory
from obnshear.cli.workers import given_threads
from obnshear.cluster import places
from obnshear.params import WORKER_VARIABLE

_SAVING_SHARE, _FREE_SECONDS = 0.05, 0.1
_JOB_BYTES, _JOBS_A_GPU = 2e9, 2


def remember_each_target() -> None:
    """SCons saves what it has built only when it ends, so after SIGKILL it would build everything again."""
    finish, due = BuildTask.executed, 0.0

    def executed(task: Any) -> None:
        nonlocal due
        built = task.needs_execute()
        finish(task)
        if built and (started := time.monotonic()) >= due and not GetOption("no_exec"):
            for signatures in SCons.SConsign.sig_files:
                signatures.write(sync=0)
            for database in SCons.SConsign.DB_sync_list:
                getattr(database, "sync", lambda: None)()
            # Saving takes longer as the survey grows, and must stay a small share of the time.
            cost = time.monotonic() - started
            due = started + cost / _SAVING_SHARE * (cost > _FREE_SECONDS)

    BuildTask.executed = executed


def save_without_a_traceback() -> None:
    """Of SCons's record of what it has built, on a disk that is full or read-only. A job that failed has said so."""
    database = getattr(SCons.dblite, "_Dblite", None) or SCons.dblite.dblite
    save, has_said = database.sync, False

    def sync(self: Any) -> None:
        nonlocal has_said
        try:
            save(self)
        except OSError as error:
            if not (has_said or GetBuildFailures()):
                print(f"scons: warning: cannot record what has been built: {error.strerror}", file=sys.stderr)
            has_said = True

    database.sync = sync


def leave_no_trace_of_a_dry_run() -> None:
    """SCons would make an empty record of what it has built."""
    if GetOption("no_exec"):
        plain, folder = SCons.dblite.open, tempfile.TemporaryDirectory()

        def elsewhere(name: str, *more: Any) -> Any:
            return plain(name if glob.glob(glob.escape(name) + "*") else os.path.join(folder.name, "empty"), *more)

        SCons.dblite.open = elsewhere


def launch_through(project: Any) -> None:
    """LAUNCHER= is a command such as srun, which runs another and gives back its exit status."""
    if not (launcher := shlex.split(ARGUMENTS.get("LAUNCHER", ""))):
        return

    launcher[0] = shutil.which(launcher[0]) or launcher[0]  # Madagascar gives its commands another PATH

    def spawn(shell: str, escape: Any, command: str, words: list[str], variables: dict[str, Any]) -> int:
        environment = {**os.environ, **{name: str(value) for name, value in variables.items()}}
        line = ["bash", "-o", "pipefail", "-c", " ".join(words)]
        return subprocess.call([*launcher, *line], env=environment, stdin=subprocess.DEVNULL)

    project.Replace(SPAWN=spawn)


def keep_out_other_runs() -> None:
    """A second run in this folder would rebuild what the first is writing. The lock ends with this process."""
    if GetOption("no_exec") or not os.access("SConstruct", os.R_OK):
        return
    try:
        mode = os.O_RDWR if os.access("SConstruct", os.W_OK) else os.O_RDONLY
        fcntl.flock(os.open("SConstruct", mode), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        sys.exit(f"another scons is at work in {os.getcwd()}; wait for it, or copy the chapter to another folder")
    except OSError:
        return  # some disks have no locks


def visible_gpus() -> int:
    """CUDA itself reads CUDA_VISIBLE_DEVICES, with its UUIDs and its indices that are out of range.

    torch is asked only where there is a sign of a GPU, and in a process of its own, since it is slow to load.
    """
    named = os.environ.get("CUDA_VISIBLE_DEVICES")
    if named == "" or not (named or shutil.which("nvidia-smi") or shutil.which("rocm-smi")):
        return 0
    question = "from torch import cuda; print(cuda.device_count() if cuda.is_available() else 0)"
    asked = subprocess.run([sys.executable, "-c", question], capture_output=True)
    return int(asked.stdout.split()[-1]) if asked.returncode == 0 else 0


def fill_the_machine(project: Any, device: str = "auto") -> None:
    """Run a job on each core, or on each OMP_NUM_THREADS of them, as far as the memory and GPU_JOBS= allow.

    On a cluster there is one for each of its places. RSF_THREADS overrules either, and -j that.
    """
    cores, threads, bound = usable_cores(), given_threads(), ARGUMENTS.get("GPU_JOBS", str(_JOBS_A_GPU))
    if not bound.isdecimal() or not int(bound):
        sys.exit(f"GPU_JOBS={bound}: expected a whole number of at least 1")
    is_local = not (ARGUMENTS.get("LAUNCHER") or places())
    gpus = 0 if device == "cpu" or not is_local else 1 if ":" in device else visible_gpus()
    jobs = max(1, min(cores // (threads or 1), int(usable_memory() / _JOB_BYTES), gpus * int(bound) or cores))
    if not re.fullmatch(r"|[1-9]\d*", asked := os.environ.get("RSF_THREADS", "")):
        sys.exit(f"RSF_THREADS={asked}: expected a whole number of at least 1")
    SetOption("num_jobs", int(asked or len(places()) or jobs))
    at_once = min(GetOption("num_jobs"), gpus * int(bound) or sys.maxsize)  # -j overrules the option
    project["ENV"]["OMP_NUM_THREADS"] = str(threads or max(1, cores // at_once * is_local))
    if gpus:
        _take_gpus_in_turn(project, at_once)


def _take_gpus_in_turn(project: Any, at_once: int) -> None:
    """Each command waits for a place. A program takes the GPU of its place's number, counted round them."""
    plain, free = project["SPAWN"], queue.PriorityQueue[int]()
    for place in range(at_once):
        free.put(place)

    def spawn(shell: str, escape: Any, command: str, words: list[str], variables: dict[str, Any]) -> int:
        place = free.get()
        try:
            return plain(shell, escape, command, words, {**variables, WORKER_VARIABLE: str(place)})
        finally:
            free.put(place)

    project.Replace(SPAWN=spawn)
