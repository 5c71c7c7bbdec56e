#!/usr/bin/env python3
"""Model common-receiver gathers by finite differences, or whole 3-D nodes by plane waves."""

from obnshear.programs.obnmodel import program

if __name__ == "__main__":
    raise SystemExit(program())
