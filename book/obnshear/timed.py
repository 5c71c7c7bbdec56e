"""`python timed.py cost.json input.rsf command ...` runs a command and records its wall time and peak memory."""

import json
import math
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

from obnshear.io.reader import RsfReader


def main(record: str, data: str, *command: str) -> int:
    os.sync()
    sizes, started = RsfReader(data).sizes if data.endswith(".rsf") else (), time.perf_counter()
    status = subprocess.run(command).returncode
    seconds, samples = time.perf_counter() - started, math.prod(sizes)
    os.sync()
    cost = {
        "seconds_to_disk": time.perf_counter() - started,
        "seconds": seconds,
        "samples_a_second": samples / seconds,
        "gathers_an_hour": 3600 * math.prod(sizes[2:]) / seconds,
        "megabytes": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        / (1e6 if sys.platform == "darwin" else 1e3),
    }
    Path(record).write_text(json.dumps([cost]))
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
