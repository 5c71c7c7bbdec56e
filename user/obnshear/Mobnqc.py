#!/usr/bin/env python3
"""Measure a denoising result, with or without the truth."""

from obnshear.programs.obnqc import program

if __name__ == "__main__":
    raise SystemExit(program())
