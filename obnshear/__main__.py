"""`python -m obnshear obnsub ...` runs a program where its script is not on the path."""

import sys

from obnshear import programs

if __name__ == "__main__":
    name = sys.argv.pop(1).removeprefix("sf") if len(sys.argv) > 1 else ""
    if name not in programs.NAMES:
        sys.exit(f"obnshear: found {name!r}, expected one of {', '.join(programs.NAMES)}")
    sys.exit(programs.load(name)())
