#!/usr/bin/env python3
"""Find the coherent signal in a noise model with a blind-trace network, and give it back."""

from obnshear.programs.btn import program

if __name__ == "__main__":
    raise SystemExit(program())
