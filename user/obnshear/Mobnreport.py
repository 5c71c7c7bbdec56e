#!/usr/bin/env python3
"""Turn the records of sfobncal and stats= into one HTML page that shows which nodes to look at."""

from obnshear.programs.obnreport import program

if __name__ == "__main__":
    raise SystemExit(program())
