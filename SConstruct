"""`scons` builds the whole book, `scons demo` one chapter, and `scons quick=y` a small version."""

import os
import shlex
import sys
from pathlib import Path

env = DefaultEnvironment(tools=[], ENV=dict(os.environ))
quick = "y" if ARGUMENTS.get("quick", "n")[:1] in ("y", "Y", "1") else "n"

for chapter in sorted(path.parent for path in Path("book/obnshear").glob("*/SConstruct")):
    command = f"{shlex.quote(sys.executable)} -m SCons -Q -C {chapter} quick={quick}"
    alias = env.AlwaysBuild(env.Alias(chapter.name, [], command))
    env.SideEffect("#one-chapter-at-a-time", alias)  # each uses every core
    env.Default(alias)
