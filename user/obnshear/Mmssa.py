#!/usr/bin/env python3
"""Remove random noise from a 3-D cube or a section by f-x-y rank reduction (MSSA)."""

from obnshear.programs.mssa import program

if __name__ == "__main__":
    raise SystemExit(program())
