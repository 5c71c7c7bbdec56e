"""`scons` builds the whole book, `scons demo` one chapter, and `scons quick=y` a small version.

`scons install` puts the programs into the Madagascar at $RSFROOT, and `scons uninstall` takes them out. python= names
the Python that has obnshear and torch; the default is that of .venv if there is one, or else the one that runs SCons.
"""

import os
import subprocess
import sys
from pathlib import Path

Help(__doc__)
env = DefaultEnvironment(tools=[])
own = Path(".venv/bin/python").absolute()
python = ARGUMENTS.get("python", str(own) if own.exists() else sys.executable)


def step(name, *arguments):
    """A target that runs that Python. No shell is involved, so any path will do."""
    action = Action(lambda target, source, env: subprocess.call([python, *arguments]), f"{name}:")
    return env.AlwaysBuild(env.Alias(name, [], action))


quick = "y" if ARGUMENTS.get("quick", "n")[:1] in ("y", "Y", "1") else "n"
for chapter in sorted(path.parent for path in Path("book/obnshear").glob("*/SConstruct")):
    target = step(chapter.name, "-m", "SCons", "-Q", "-C", str(chapter), f"quick={quick}")
    env.SideEffect("#one-chapter-at-a-time", target)  # each uses every core
    env.Default(target)

for name in {"install", "uninstall"} & set(COMMAND_LINE_TARGETS):
    root = ARGUMENTS.get("RSFROOT", os.environ.get("RSFROOT"))
    if not root:
        sys.exit("RSFROOT is not set; expected the root of a Madagascar installation")
    if subprocess.call([python, "-E", "-c", "import obnshear, torch"], cwd="/", stderr=subprocess.DEVNULL):
        sys.exit(f"{python} cannot import obnshear and torch; run make install, or name one that can with python=")
    step(name, "-E", "-m", "obnshear.madagascar", name, root)
