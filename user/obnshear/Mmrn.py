#!/usr/bin/env python3
"""Remove random noise from a 3-D cube or a section, training once on the data itself."""

from obnshear.programs.mrn import program

if __name__ == "__main__":
    raise SystemExit(program())
