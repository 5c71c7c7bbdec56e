#!/usr/bin/env python3
"""Remove shear waves from the vertical component with a polarisation filter."""

from obnshear.programs.polarshear import program

if __name__ == "__main__":
    raise SystemExit(program())
