"""The survey chapter loses nothing."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from deliveries import at, imported, segy
from in_process import run
from support import BOTH_WAYS, REPOSITORY, carpet, copy_book, environment, read, rocked, shell, snr

CHAPTER = Path("book/obnshear/survey")
LINE = f"scons -Q -j 1 -C {CHAPTER} segy=in components=xy"


def deliver(folder):
    """Three nodes in two files, of which one has a name that a shell would choke on. Returns their Z."""
    one = carpet(nl=5, ns=24, nt=200)
    leaks = [rocked(one, level) for level in (0.5, 1, 2)]
    traces = [
        [
            (at(500 * number + place, 500 * number, trid=code), data[index])
            for index, place in np.ndenumerate(one["sx"] + 1j * one["sy"])
            for code, data in ((12, one["truth"] + leak), (14, one["x"]), (13, one["y"]))
        ]
        for number, leak in enumerate(leaks)
    ]
    Path(folder).mkdir()
    segy(f"{folder}/a.sgy", traces[0] + traces[1])
    segy(f"{folder}/$b;`c`.sgy", traces[2])
    return one["truth"]


@pytest.fixture(autouse=True)
def truth(in_scratch_folder):
    copy_book()
    return deliver("in")


def files():
    """With their times, but for those of SCons and Madagascar themselves."""
    found = (each for each in Path("book").rglob("*") if each.is_file() and each.name[:4] not in (".sco", ".rsf"))
    return {each: each.stat().st_mtime_ns for each in found}


def cleaned():
    return {path.name: path.read_bytes() for path in (CHAPTER / "cleaned").iterdir()}


def nodes_run(output):
    return output.count(b"obnshear.survey node")


def one_error(line):
    """What a run that fails says, beside SCons's own line."""
    done = shell(line, check=False)
    (said,) = (each for each in done.stderr.splitlines() if not each.startswith("scons: ***"))
    assert done.returncode
    return said


def until_node(count, **variables):
    """A run that has started that many nodes."""
    with open("first.log", "w") as log:
        variables = environment(PYTHONUNBUFFERED="1", **variables)
        started = subprocess.Popen(LINE.split(), env=variables, stdout=log, start_new_session=True)
    while nodes_run(Path("first.log").read_bytes()) < count:
        assert started.poll() is None
        time.sleep(0.05)
    return started


@pytest.mark.parametrize("variables", BOTH_WAYS)
@pytest.mark.slow
def test_no_other_run_loss_or_kill_changes_the_result(variables, truth):
    """One story, since each node takes a process."""
    sources = files()
    shell(f"{LINE} -n", **variables)
    assert files() == sources

    # A second run is kept out, and dry runs with other arguments change nothing.
    first = until_node(1, **variables)
    assert "another scons is at work" in shell(LINE, check=False, **variables).stderr and first.wait() == 0
    jobs = re.findall(r"obnshear.survey (\w+)", Path("first.log").read_text())
    assert "finish begin" in " ".join(jobs)  # a part's scratch is gone before the next part's is made
    results, uninterrupted = files(), cleaned()
    assert uninterrupted.keys() == set(os.listdir("in")) and "3 nodes" in (CHAPTER / "report.html").read_text()
    assert snr(truth, imported("sx=sx.rsf sy=sy.rsf", CHAPTER / "cleaned/a.sgy")[0][1]) > 20
    assert sum(each.stat().st_size for each in (CHAPTER / "work").rglob("*") if not each.is_symlink()) < 1e5
    shell(f"scons -Q -n -C {CHAPTER} segy=in/a.sgy components=x && scons -Q -n -C {CHAPTER} quick=y", **variables)
    assert files() == results

    # What is lost is made again.
    (CHAPTER / "cleaned/$b;`c`.sgy").unlink()
    assert nodes_run(shell(LINE, **variables).stdout) == 1 and cleaned() == uninterrupted

    # An upgrade makes it all again. That run is killed, and the next does only the unfinished node.
    shutil.copytree(REPOSITORY / "obnshear", "later/obnshear")
    Path("later/obnshear/news.py").write_text("")
    variables = variables | {"PYTHONPATH": os.path.abspath("later")}
    killed = until_node(3, **variables)
    os.killpg(killed.pid, signal.SIGKILL)
    killed.wait()
    assert not (CHAPTER / "cleaned/a.sgy").exists()
    said = shell(LINE, **variables).stdout
    assert nodes_run(said) == 1 and b"nodes: 3 done, 0 left" in said and cleaned() == uninterrupted
    assert b"obnshear." not in shell(LINE, **variables).stdout

    assert "lies among" in shell(f"{LINE} segy={CHAPTER}/cleaned -c", check=False, **variables).stderr
    shell(f"{LINE} -c", **variables)
    assert files() == sources


@pytest.mark.slow
def test_a_full_disk_stops_each_job_with_one_line_and_the_result_is_that_of_the_programs():
    """A limit on the size of files stands in for it."""
    os.replace("in/$b;`c`.sgy", "in/a.sgy")

    def stopped(kilobytes):
        said = one_error(f"ulimit -f {kilobytes}; {LINE}")
        assert "File too large" in said and not list(CHAPTER.glob("work/scratch*"))
        return said

    assert "Traceback" not in shell(f"ulimit -f 1; {LINE}", check=False).stderr
    assert "cleaned/a.sgy" in stopped(250)
    shell(f"{LINE} $(cd {CHAPTER}; dirname work/*/part.json)/begun.txt")
    assert "z.rsf" in stopped(50) and "cleaned/a.sgy" in stopped(250)
    shell(LINE)
    others = "x=x.rsf y=y.rsf sx=sx.rsf sy=sy.rsf"
    imported(others, "in/a.sgy")
    run(f"sfobnsub {others}", "z.rsf", "clean.rsf")
    assert snr(read("clean.rsf"), imported(others, CHAPTER / "cleaned/a.sgy")[0]) > 70


@pytest.mark.parametrize("variables", BOTH_WAYS)
@pytest.mark.slow
def test_the_report_finds_the_sick_nodes_of_the_modelled_survey(variables):
    sources = files()
    shell(f"scons -Q -C {CHAPTER} quick=y", **variables)
    page = Path("book/obnshear/survey/report.html").read_text()
    rows = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])["rows"]
    worst = {row["name"]: row["reasons"] for row in sorted(rows, key=lambda row: -row["doubt"])[:5]}
    assert "40 m from" in worst["gx=452200 gy=6781040"]
    assert float(re.search(r"clock is (\S+) ms", worst["gx=452100 gy=6781100"])[1]) == pytest.approx(12, abs=1)
    assert "dead hydrophone" in worst["gx=452100 gy=6781000"] and "strong tilt" in worst["gx=452200 gy=6781100"]
    assert "Z and X look swapped" in worst["gx=452000 gy=6781100"] and page.count('class="gather"') >= 5
    assert all(f'class="{kind}"' in page for kind in ("shot", "offset", "stack"))
    up, down = (read(f"book/obnshear/survey/fields/line2-{field}.rsf")[1] for field in ("up", "down"))
    assert 0.05 < np.square(up).sum() / np.square(down).sum() < 0.5
    shell(f"scons -Q -C {CHAPTER} quick=y -c", **variables)
    assert files() == sources


@pytest.mark.skipif(not (os.geteuid() or shutil.which("setpriv")), reason="root may write anywhere")
@pytest.mark.slow
def test_a_read_only_folder_stops_each_job_with_one_line_and_the_same_command_goes_on(truth):
    os.replace("in/$b;`c`.sgy", "in/a.sgy")
    as_a_user = "" if os.geteuid() else "setpriv --bounding-set -dac_override"
    for name in ("work", "cleaned", "stats"):
        (CHAPTER / name).mkdir(0o555)
    for name in ("work", "cleaned", "stats"):
        said = one_error(f"{as_a_user} {LINE}")
        assert f"cannot write {name}/" in said and "Permission denied" in said
        (CHAPTER / name).chmod(0o755)
    shell(f"{as_a_user} {LINE}")
    assert snr(truth, imported("sx=sx.rsf sy=sy.rsf", CHAPTER / "cleaned/a.sgy")[0]) > 20
