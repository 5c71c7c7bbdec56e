#!/usr/bin/env python3
"""Remove shear waves by their moveout, with a Radon transform."""

from obnshear.programs.radonshear import program

if __name__ == "__main__":
    raise SystemExit(program())
