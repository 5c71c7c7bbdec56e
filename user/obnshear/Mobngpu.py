#!/usr/bin/env python3
"""Run every method on a GPU and on the CPU, and print their results and the speed-up."""

from obnshear.programs.obngpu import program

if __name__ == "__main__":
    raise SystemExit(program())
