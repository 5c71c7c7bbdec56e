#!/usr/bin/env python3
"""Remove shear-wave leakage from the vertical component of ocean-bottom nodes."""

from obnshear.programs.obnsub import program

if __name__ == "__main__":
    raise SystemExit(program())
