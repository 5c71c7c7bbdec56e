#!/usr/bin/env python3
"""Model common-receiver gathers by finite differences, or whole nodes over a flat or a 3-D earth."""

from obnshear.programs.obnmodel import program

if __name__ == "__main__":
    raise SystemExit(program())
