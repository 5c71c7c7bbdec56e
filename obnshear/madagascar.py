"""Put the programs into an existing Madagascar, or take them out: `python -m obnshear.madagascar install RSFROOT`.

Madagascar expands a name in a Flow only if the program is in $RSFROOT/bin and in `rsf.doc.progs`. So an install
writes a launcher for each program, writes their self-doc, and has `rsf.prog` import it.
"""

import argparse
import shlex
import sys
from pathlib import Path

from obnshear import programs
from obnshear.cli.messages import describe
from obnshear.errors import ObnshearError
from obnshear.version import VERSION, build_id

_MARK = "installed by obnshear"
_IMPORT = f"import rsf.sfobnshear  # {_MARK}\n"
_MAIN = '''"""{summary}"""

from obnshear.programs.{name} import program

if __name__ == "__main__":
    raise SystemExit(program())
'''


def main_source(name: str) -> str:
    """The text of the thin main user/obnshear/M<name>.py."""
    return "#!/usr/bin/env python3\n" + _MAIN.format(name=name, summary=programs.load(name).summary)


def launcher(source: str) -> str:
    """A main that runs in this Python, whichever one starts it.

    It is a shell script and a Python script at once, since a #! line cannot hold every path. -E keeps out the
    PYTHONPATH of Madagascar's own Python. rsf.proj's targets depend on this file, so its version rebuilds them.
    """
    return (
        f"#!/bin/sh\n'''exec' {shlex.quote(sys.executable)} -E \"$0\" \"$@\"\n' '''\n# {_MARK} {build_id()}\n"
        + source.partition("\n")[2]
    )


def self_doc() -> str:
    """The module that gives sfdoc and CHECKPAR the parameter declarations."""
    lines = [f"# {_MARK}", "import rsf.doc"]
    for name in programs.NAMES:
        program = programs.load(name)
        source = f"user/obnshear/M{name}.py"
        lines += [
            "",
            f"prog = rsf.doc.rsfprog({program.name!a}, {source!a}, {program.summary!a})",
            "rsf.doc.progs[prog.name] = prog",
        ]
        for each in program.parameters:
            # sfspec and the GUIs tell a file's direction from these words.
            text = each.description + f" (auxiliary {each.role} file name)" * bool(each.role)
            lines.append(
                f"prog.par({each.key!a}, rsf.doc.rsfpar({each.type_name!a}, {each.default_text!a}, '', {text!a}))"
            )
        lines += [f"prog.synopsis({program.usage!a}, {program.wrapped_notes!a})", f"prog.version('obnshear {VERSION}')"]
    return "\n".join(lines) + "\n"


def _package(root: Path) -> Path:
    found = [path.parent for prefix in ("", "local/") for path in root.glob(f"{prefix}lib*/**/rsf/prog.py")]
    if not found or not (root / "bin").is_dir():
        raise ObnshearError(f"{root} has no bin/ or no rsf/prog.py under lib/; expected the RSFROOT of a Madagascar")
    return found[0]


def _ours(path: Path) -> bool:
    with path.open("rb") as file:
        return _MARK.encode() in file.read(8192)


def install(root: Path) -> None:
    package = _package(root)
    launchers = {root / "bin" / f"sf{name}": launcher(main_source(name)) for name in programs.NAMES}
    if taken := [path for path in launchers if path.exists() and not _ours(path)]:
        raise ObnshearError(f"{taken[0]} exists and was not {_MARK}; nothing was changed")
    for path, text in launchers.items():
        path.write_text(text)
        path.chmod(0o755)
    (package / "sfobnshear.py").write_text(self_doc())
    if "import rsf.sfobnshear" not in (package / "prog.py").read_text():
        with (package / "prog.py").open("a") as registry:
            registry.write(_IMPORT)


def uninstall(root: Path) -> None:
    package = _package(root)
    registry = (package / "prog.py").read_text().replace(_IMPORT, "")
    if "import rsf.sfobnshear" in registry:
        raise ObnshearError(f"{root} was built with user/obnshear; remove that directory and install Madagascar again")
    (package / "prog.py").write_text(registry)
    for path in (*(root / "bin" / f"sf{name}" for name in programs.NAMES), package / "sfobnshear.py"):
        if path.exists() and _ours(path):
            path.unlink()
    for compiled in package.glob("__pycache__/sfobnshear.*"):
        compiled.unlink()


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m obnshear.madagascar", description=__doc__)
    parser.add_argument("action", choices=("install", "uninstall", "launcher", "self-doc"))
    parser.add_argument("path", type=Path, help="RSFROOT, the main to make a launcher of, or the self-doc to write")
    options = parser.parse_args()
    try:
        if options.action == "launcher":
            print(launcher(options.path.read_text()), end="")
        elif options.action == "self-doc":
            options.path.write_text(self_doc())
        else:
            (install if options.action == "install" else uninstall)(options.path)
    except (ObnshearError, OSError) as error:
        sys.exit(f"obnshear: {describe(error)}")


if __name__ == "__main__":
    _main()
