#!/usr/bin/env python3
"""Rotate a node's three components to the vertical, and to the survey's axes or to radial and transverse."""

from obnshear.programs.obnrotate import program

if __name__ == "__main__":
    raise SystemExit(program())
