#!/usr/bin/env python3
"""Remove shear from Z with a network trained on the horizontals (HPAS)."""

from obnshear.programs.hpas import program

if __name__ == "__main__":
    raise SystemExit(program())
