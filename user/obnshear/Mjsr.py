#!/usr/bin/env python3
"""Separate up- and downgoing waves and remove Vz noise, by joint sparsity recovery."""

from obnshear.programs.jsr import program

if __name__ == "__main__":
    raise SystemExit(program())
