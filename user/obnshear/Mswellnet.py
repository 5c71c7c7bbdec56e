#!/usr/bin/env python3
"""Remove swell, tug and cable noise from streamer shots with a supervised U-Net."""

from obnshear.programs.swellnet import program

if __name__ == "__main__":
    raise SystemExit(program())
