"""`from obnshear.proj import *` in a SConstruct: Flow, Result and End, with or without Madagascar.

Where Madagascar is installed this is its own `rsf.proj`, taught where obnshear's programs are. Otherwise it is a thin
layer over SCons with the calls that the book uses. Either way a killed run keeps what it finished, and
`scons LAUNCHER=srun` starts each command through that program.
"""

import glob
import importlib.util
import os
import re
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Sequence
from typing import Any

from obnshear.building import (
    launch_through,
    leave_no_trace_of_a_dry_run,
    remember_each_target,
    save_without_a_traceback,
)
from obnshear.cluster import for_another_host, needed
from obnshear.io.datapath import binary_path
from obnshear.programs import NAMES
from obnshear.version import build_id

_COMMAND = re.compile(rf"(^|\||&&)\s*(?:sf)?({'|'.join(NAMES)})(?=\s|$)")

Names = str | Sequence[str] | None


def _has_madagascar() -> bool:
    if root := os.environ.get("RSFROOT"):
        sys.path += glob.glob(os.path.join(glob.escape(root), "lib*", "python*", "*-packages"))
    return bool(importlib.util.find_spec("rsf") and importlib.util.find_spec("rsf.prog"))


def _located(flow: str, registered: Sequence[str] = ()) -> str:
    """The flow on one line, with a full path for each of our programs that Madagascar will not find itself."""

    def locate(match: re.Match[str]) -> str:
        name = f"sf{match[2]}"
        script = shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name) or name
        return match[0] if name in registered else f"{match[1]} {shlex.quote(script).replace('$', '$$')}"

    return _COMMAND.sub(locate, " ".join(flow.split())).strip()


def _files(names: Names, suffix: str) -> list[str]:
    words = names.split() if isinstance(names, str) else names or []
    return [word if "." in word else word + suffix for word in words]


def _versioned(env: Any, nodes: Any, flow: str) -> Any:
    """What our programs made is made again after an upgrade."""
    if nodes and ("-m obnshear" in flow or _COMMAND.search(flow.strip())):
        env.Depends(nodes, env.Value(build_id()))
    return nodes


class _Project:
    """Stands in for Madagascar's project. Binaries lie beside their headers."""

    def __init__(self) -> None:
        from SCons.Script import DefaultEnvironment

        self.env = DefaultEnvironment(tools=[], ENV={**os.environ, "DATAPATH": "./"})

    def __getattr__(self, name: str) -> Any:
        return getattr(self.env, name)

    def __getitem__(self, name: str) -> Any:
        return self.env[name]

    def Flow(
        self,
        target: Names,
        source: Names,
        flow: str,
        stdout: int = 1,
        stdin: int = 1,
        suffix: str = ".rsf",
        local: int = 1,
    ) -> Any:
        """Every flow is `local`: only Madagascar's go to other hosts."""
        targets, sources = _files(target, suffix), _files(source, ".rsf")
        command = (
            "< $SOURCE " * bool(stdin and sources)
            + _located(flow)
            + {1: " > $TARGET", 0: " > /dev/null"}.get(stdout, "")
        )
        nodes = self.Command(targets, sources, command)
        self.env.Clean(nodes, [binary_path("./", name) for name in targets if name.endswith(".rsf")])
        self.Default(nodes)
        return _versioned(self, nodes, flow)

    def Result(self, target: str, source: Names, flow: str | None = None, suffix: str = ".png") -> Any:
        if flow is None:
            source, flow = target, str(source)
        return self.Flow(os.path.join("Fig", target), source, flow, suffix=suffix)

    def End(self) -> None:
        """Madagascar adds its view and lock targets here; there are none without it."""


MADAGASCAR = _has_madagascar()

if MADAGASCAR:
    import rsf.doc
    from rsf.proj import *  # noqa: F403
    from rsf.proj import project

    def _flow(target: Names, source: Names, flow: str, *more: Any, **options: Any) -> Any:
        nodes = type(project).Flow(project, target, source, flow and _located(flow, rsf.doc.progs), *more, **options)
        return _versioned(project, nodes, flow)

    project.Flow = _flow
    _kept = {name: value for name, value in needed(os.environ).items() if name != "DATAPATH"}
    project["ENV"].update(_kept | {name: os.environ[name] for name in ["SSH_AUTH_SOCK"] if name in os.environ})
    project.environ += "".join(f" {name}={shlex.quote(value)}" for name, value in for_another_host(_kept).items())
else:
    project = _Project()
    Flow, Result, End = project.Flow, project.Result, project.End

remember_each_target()
save_without_a_traceback()
leave_no_trace_of_a_dry_run()
launch_through(project)
