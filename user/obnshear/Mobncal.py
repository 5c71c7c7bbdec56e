#!/usr/bin/env python3
"""Measure each node's position, clock, water layer, orientation and P/Z calibration."""

from obnshear.programs.obncal import program

if __name__ == "__main__":
    raise SystemExit(program())
