#!/usr/bin/env python3
"""Remove shear waves that are slower than water, with a Radon transform."""

from obnshear.programs.radonshear import program

if __name__ == "__main__":
    raise SystemExit(program())
