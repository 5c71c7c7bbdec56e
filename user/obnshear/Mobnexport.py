#!/usr/bin/env python3
"""Write processed gathers into a new copy of the SEG-Y or SU file that they came from."""

from obnshear.programs.obnexport import program

if __name__ == "__main__":
    raise SystemExit(program())
