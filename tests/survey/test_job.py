"""A job from a parameter test to its deliverables, on a cluster whose ssh runs on this machine."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
import segyio
from deliveries import at, imported, segy
from support import BIN, BOTH_WAYS, copy_book, read, shell, small_carpet, snr

pytestmark = pytest.mark.slow
CHAPTER = Path("book/obnshear/survey")
LINE = f"scons -Q -C {CHAPTER} segy=in components=p"
SSH = """#!/bin/sh
echo "$@" >> {log}
shift
cd / && exec env -i PATH=/usr/bin:/bin HOME="$HOME" MPLCONFIGDIR="$MPLCONFIGDIR" sh -c "$*"
"""


@pytest.fixture(autouse=True)
def delivery(in_scratch_folder):
    """Three nodes, which lie 30 m west of where their headers say. Z and P have a file each."""
    copy_book()
    node = small_carpet()
    for name, code in ("z", 12), ("p", 11):
        Path(folder := "in" if name == "z" else "hydrophone").mkdir()
        shots = np.ndenumerate(node["sx"] + 1j * node["sy"].astype(float))
        traces = [
            (at(500 * n + place, 500 * n + 30, trid=code), node[name][at_]) for at_, place in shots for n in range(3)
        ]
        segy(f"{folder}/{name}.sgy", traces)


def test_a_slip_in_the_par_file_stops_the_run_at_once():
    for text, words in (
        ("strenght=2", "the nearest is strength="),
        ("strength=0,1", "times="),
        ("cal=a", "No such file"),
    ):
        Path("a.par").write_text(text)
        done = shell(f"{LINE} par=a.par", check=False)
        assert done.returncode and words in done.stderr and not (CHAPTER / "work").exists()
    Path("a.par").write_text("tpow=1 label1=Time")
    assert shell(f"{LINE} psegy=hydrophone par=a.par -n").stderr.count("is ignored") == 2


@pytest.mark.parametrize("variables", BOTH_WAYS)
def test_deliverables_on_a_cluster_and_again_from_the_page(variables):
    Path("bin").mkdir()
    Path("bin/ssh").write_text(SSH.format(log=Path("ssh.log").absolute()))
    Path("bin/ssh").chmod(0o755)
    Path("a.par").write_text("positions=y clock=y fmax=30 cal=mine.jsonl\n")
    Path("mine.jsonl").write_text('{"water_speed": 1500}\n{"node": 3, "water_depth": 150}')
    cluster = {
        "PATH": f"{Path('bin').absolute()}:{BIN}:/usr/bin:/bin",
        "RSF_CLUSTER": "one 1 two 1",
        "RSF_THREADS": "2",
    }
    line = f"{LINE} psegy=hydrophone par=a.par every=2 fields=up,decon"
    if variables:
        line = line.replace("scons", "PYTHONPATH=$(echo $RSFROOT/lib*/python*/*-packages) $RSFROOT/bin/pscons")
    shell(line, **variables, **cluster, CUDA_VISIBLE_DEVICES="GPU-8932f937", CUDA_CACHE_DISABLE="1")
    jobs = Path("ssh.log").read_text().splitlines()
    assert {each.split()[0] for each in jobs if "survey node" in each} == {"one", "two"}
    assert all("CUDA_CACHE_DISABLE=1" in each and "GPU-" not in each for each in jobs)

    # The two nodes that were chosen are moved and timed on both components, and the other is as it came.
    again = "psegy={}/p.sgy p=p.rsf sx=sx.rsf sy=sy.rsf"
    before = imported(again.format("hydrophone"), "in/z.sgy")[0], read("p.rsf"), read("sx.rsf")
    after = imported(again.format(CHAPTER / "cleaned"), CHAPTER / "cleaned/z.sgy")[0], read("p.rsf"), read("sx.rsf")
    assert all(np.array_equal(old[1], new[1]) for old, new in zip(before, after, strict=True))
    assert (after[2] - before[2])[::2] == pytest.approx(30, abs=1)
    for gather in after[:2]:
        assert np.abs(gather[::2, 4, 10]).argmax(1) == pytest.approx(150 / 1500 / 0.004, abs=1.5)
    for name, code in ("up", 101), ("decon", 103):
        with segyio.open(CHAPTER / f"fields/z-{name}.sgy", ignore_geometry=True) as file:
            assert file.attributes(29)[:].tolist() == [code] * 360 and file.trace.raw[:].any(1).all()
            if name == "decon":
                assert (
                    snr(read(next(CHAPTER.glob("fields/*-decon.rsf")))[0].reshape(180, -1), file.trace.raw[::2]) > 100
                )
    first, last = (json.loads(each.read_text()) for each in sorted(CHAPTER.glob("stats/*-sub.jsonl")))
    assert (first["given"], last["given"]) == (["water_speed"], ["water_depth", "water_speed"])
    assert first["parameters"]["fmax"] == 30

    # The page says how to do it again.
    page = (CHAPTER / "report.html").read_text()
    command, par = (html.unescape(re.search(f'id="{key}">(.*?)<', page, re.DOTALL)[1]) for key in ("command", "par"))
    assert (
        "Nodes chosen: 2" in page
        and str(Path("hydrophone/p.sgy").absolute()) in page
        and par == Path("a.par").read_text()
    )
    assert b"obnshear.survey" not in shell(f"{command} -Q -C {CHAPTER}", **variables).stdout

    # Neither another run's results nor those of an earlier cal= pass for this one's.
    (CHAPTER / "fields/other-up.rsf").write_text("")
    (CHAPTER / "cleaned/p.sgy").rename("kept.sgy")
    (CHAPTER / "cleaned/p.sgy").write_bytes(b"of another delivery")
    done = shell(f"{command} -Q -C {CHAPTER} -n", **variables)
    assert b"survey node" in done.stdout and "fields/other-up.rsf came from another run" in done.stderr
    Path("kept.sgy").replace(CHAPTER / "cleaned/p.sgy")
    Path("mine.jsonl").write_text('{"water_speed": 1490}')
    assert shell(f"{command} -Q -C {CHAPTER} -n", **variables).stdout.count(b"survey node") == 2
