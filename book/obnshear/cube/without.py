"""`python without.py PART mrn ...` runs sfmrn without one of our additions that has no parameter."""

import runpy
import sys

from obnshear.cube import mrn, pairs

SWITCHES = {
    "eigenbasis": (mrn, "_EIGENBASIS_RATE", 0.0),
    "faults": (pairs, "_FAULTED_SHARE", 0.0),
    "strength": (mrn, "_STRENGTH", 0.0),
    "spectra": (mrn, "corrected", lambda estimate, *_: estimate),
}

if __name__ == "__main__":
    module, name, value = SWITCHES[sys.argv.pop(1)]
    assert hasattr(module, name)
    setattr(module, name, value)
    runpy.run_module("obnshear", run_name="__main__")
