#!/usr/bin/env python3
"""Add leakage and other noise of known make to clean gathers."""

from obnshear.programs.obnmix import program

if __name__ == "__main__":
    raise SystemExit(program())
