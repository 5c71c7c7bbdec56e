"""`python whole_survey.py NODES z x y p sx sy` runs the survey chapter on copies of a node, and prints its cost."""

import contextlib
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from obnshear.io.reader import RsfReader
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.report.pictures import pictures
from obnshear.synth.recording import write_segy

_NODES_A_FILE, _INTERVAL = 4, 300.0


def _deliver(folder: Path, nodes: int, paths: list[str]) -> None:
    files = dict(zip(("z", "x", "y", "p", "sx", "sy"), map(RsfReader, paths), strict=True))
    data = {name: each.read(each.sizes[2] * each.sizes[1], each.sizes[0]) for name, each in files.items()}
    shots = data.pop("sx")[:, 0] + 1j * data.pop("sy")[:, 0].astype(float)
    folder.mkdir()
    for first in range(0, nodes, _NODES_A_FILE):
        places = [_INTERVAL * each for each in range(first, min(first + _NODES_A_FILE, nodes))]
        parts = ((place, place + shots, data) for place in places)
        write_segy(str(folder / f"{first:04}.sgy"), parts, files["z"].header.dt, files["z"].sizes[0])


def _bytes_in(folder: Path) -> int:
    """With the nameless temporary files, which only Linux shows. One that is open several times counts once."""
    sizes = {}
    for path in (*folder.rglob("*"), *Path("/proc").glob("[0-9]*/fd/*")):
        with contextlib.suppress(OSError):
            is_nameless = path.is_symlink() and os.readlink(path).startswith(str(folder)) and not path.stat().st_nlink
            if is_nameless or not path.is_symlink():
                state = path.stat()
                sizes[state.st_ino] = state.st_size
    return sum(sizes.values())


def _display_seconds(folder: Path, nodes: int, paths: list[str]) -> float:
    """Of keeping their traces, which sfobnsub and sfjsr each do, and of drawing the whole page."""
    z, _, _, p, sx, sy = (RsfReader(each).read_node(".") for each in paths)
    geometry = Geometry(sx[...][..., 0], sy[...][..., 0])
    gather, started = ReceiverGather({"z": z, "p": p}, RsfReader(paths[0]).header.dt, geometry), time.perf_counter()
    pictures(gather, z, geometry, np.ones(z.shape[:2], bool), (0, 0), 0j)
    keeping, started = time.perf_counter() - started, time.perf_counter()
    line = [sys.executable, "-m", "obnshear", "obnreport", "work/records"]
    subprocess.run(line, cwd=folder, stdout=subprocess.DEVNULL, check=True)
    return 2 * nodes * keeping + time.perf_counter() - started


def _cost(folder: Path) -> dict[str, float]:
    started, scratch = time.perf_counter(), 0
    line = [sys.executable, "-m", "SCons", "-Q", "segy=delivery"]
    with subprocess.Popen(line, cwd=folder, stdout=sys.stderr) as run:
        while run.poll() is None:
            with contextlib.suppress(OSError):
                scratch = max(scratch, _bytes_in(folder / "work"))
            time.sleep(0.25)
    if run.returncode:
        sys.exit(run.returncode)
    seconds, used = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    methods = sum(json.loads(each.read_text())["seconds"] for each in folder.glob("stats/*-[sj]??.jsonl"))
    return {
        "seconds": seconds,
        "core_seconds": used.ru_utime + used.ru_stime,
        "others": 100 * (1 - methods / (used.ru_utime + used.ru_stime)),
        "scratch": scratch / 1e6,
        "megabytes": used.ru_maxrss / 1e3,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as name:
        shutil.copy("../survey/SConstruct", name)
        _deliver(Path(name, "delivery"), nodes := int(sys.argv[1]), sys.argv[2:8])
        os.sync()
        cost = _cost(Path(name).resolve())
        cost["displays"] = 100 * _display_seconds(Path(name), nodes, sys.argv[2:8]) / cost["core_seconds"]
    print(json.dumps([cost | {"a_node": cost["core_seconds"] / nodes}]))
