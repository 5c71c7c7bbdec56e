"""What a long run needs of SCons, with or without Madagascar."""

import os
import shlex
import shutil
import subprocess
import time
from typing import Any

import SCons.SConsign
from SCons.Script import ARGUMENTS, GetOption
from SCons.Script.Main import BuildTask

_SAVING_SHARE, _FREE_SECONDS = 0.05, 0.1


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
