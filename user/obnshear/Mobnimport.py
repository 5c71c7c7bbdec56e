#!/usr/bin/env python3
"""Read SEG-Y or SU into RSF gathers, without Madagascar."""

from obnshear.programs.obnimport import program

if __name__ == "__main__":
    raise SystemExit(program())
