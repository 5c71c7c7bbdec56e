"""The records of a survey that was never run."""

import json

import numpy as np
from support import DT

from obnshear.report.packing import pack


def survey(count, changes):
    """Writes s.jsonl. The seabed deepens to the east, and `changes` are by the node's number from 0."""
    rng, side = np.random.default_rng(0), int(np.sqrt(count))
    line = pack(rng.normal(size=(3, 8, 20)), 2.0)
    pictures = {"dt": DT, "line": line, "nyquist": 125, "spectra": [[0, -9]] * 3}
    pair = pack(rng.normal(size=(2, 20)), 2.0)
    sections = {"500": pair, "stack": pair, "stack_p": pack(rng.normal(size=(1, 20)), 2.0)}
    with open("s.jsonl", "w") as file:
        for number in range(count):
            x, y = 452_000 + 400 * (number % side), 6_781_000 + 300 * (number // side)
            usual = {
                "tilt": 3,
                "tilt_error": 1,
                "shift_x": 2,
                "time_zero": 0.008,
                "removed": 20,
                "surface": -12,
                "surface_input": -2,
                "calibration": 1.5e6,
                "seconds": 40,
            }
            record = {key: value * rng.uniform(0.9, 1.1) for key, value in usual.items()} | {
                "format": 1,
                "program": "sfobnsub",
                "node": number + 1,
                "name": f"gx={x} gy={y}",
                "x": x,
                "y": y,
                "water_depth": 100 * 1.03 ** (number % side),
                "chosen": "one filter from -8 to 212 ms, held-out improvement 2.79 dB; " * 9,
                "warnings": [f"the sea is {number} m high"],
                "pictures": pictures,
                "sections": sections,
                "shots": {"452000 6781000": pair},
            }
            print(json.dumps(record | changes.get(number, {})), file=file)
