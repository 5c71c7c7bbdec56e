#!/usr/bin/env python3
"""Model common-receiver gathers by finite differences."""

from obnshear.programs.obnmodel import program

if __name__ == "__main__":
    raise SystemExit(program())
