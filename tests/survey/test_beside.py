"""A survey whose receivers lie close together."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from deliveries import at, imported, segy
from support import DT, copy_book, environment, receivers, shell, snr

from obnshear import SubtractSettings, subtract

CHAPTER = Path("book/obnshear/survey")
LINE = f"scons -Q -j 1 -C {CHAPTER} segy=in components=p par=survey.par"


def deliver(name, nodes, gain=1.0):
    """Receivers 0 to 2 lie 25 m apart, and 3 far from them."""
    cable, places = receivers(4, 25.0, nt=250, ns=40), (0, 25, 50, 900)
    traces = [
        (at(places[node] + offset, places[node], trid=code), gain * cable[component][node, 0, shot])
        for node in nodes
        for shot, offset in enumerate(cable["sx"][node, 0])
        for code, component in ((12, "z"), (11, "p"))
    ]
    segy(f"in/{name}.sgy", traces)


def cleaned(name):
    return imported("sx=sx.rsf sy=sy.rsf", CHAPTER / f"cleaned/{name}.sgy")[0]


def used():
    records = (json.loads(each.read_text()) for each in CHAPTER.glob("stats/*-sub.jsonl"))
    return [each.get("neighbours", 0) for each in sorted(records, key=lambda each: each["x"])]


@pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
@pytest.mark.slow
def test_neighbours_across_files_after_a_kill_and_after_a_change():
    copy_book()
    os.mkdir("in")
    Path("survey.par").write_text("worst=0")
    deliver("a", (0, 1, 3))
    deliver("b", (2,))

    # A run is killed in its second node, and goes on.
    with open("first.log", "w") as log:
        variables = environment(PYTHONUNBUFFERED="1")
        first = subprocess.Popen(LINE.split(), env=variables, stdout=log, start_new_session=True)
    while Path("first.log").read_text().count("survey node") < 2:
        assert first.poll() is None
        time.sleep(0.05)
    os.killpg(first.pid, signal.SIGKILL)
    first.wait()
    said = shell(LINE).stdout
    assert b"3 nodes lie within" in said and said.count(b"survey node") == 3 and used() == [2, 2, 2, 0]
    inputs = {name: receivers(4, 25.0, nt=250, ns=40)[name][:3] for name in ("z", "p", "sx", "sy")}
    together, alone = (subtract(dt=DT, settings=SubtractSettings(neighbours=each), **inputs).signal for each in (8, 0))
    result = np.concatenate([cleaned("a")[:2].reshape(2, 40, -1), cleaned("b").reshape(1, 40, -1)])
    assert snr(together[:, 0], result) > snr(together, alone) + 10 and not list(CHAPTER.glob("work/*/offer*"))

    # A changed file redoes its own node and the two beside it, and not the far one.
    before, far = (CHAPTER / "cleaned/a.sgy").read_bytes(), cleaned("a")[2]
    deliver("b", (2,), gain=0.0)
    assert shell(LINE).stdout.count(b"survey node") == 3 and used() == [1, 1, 0, 0]
    assert (CHAPTER / "cleaned/a.sgy").read_bytes() != before and b"obnshear." not in shell(LINE).stdout
    assert np.array_equal(cleaned("a")[2], far)

    Path("survey.par").write_text("neighbours=0")
    assert b"lie within" not in shell(f"{LINE} -n").stdout
