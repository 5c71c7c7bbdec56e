#!/usr/bin/env python3
"""Draw gathers, spectra, loss curves and cubes as PNG or PDF, without a display."""

from obnshear.programs.obnplot import program

if __name__ == "__main__":
    raise SystemExit(program())
