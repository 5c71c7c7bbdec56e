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
from matplotlib.image import imread
from support import (
    REPOSITORY,
    RSFROOT,
    carpet,
    copy_book,
    environment,
    needs_madagascar,
    node,
    read,
    rocked,
    shell,
    snr,
    write,
)

BOTH_WAYS = [pytest.param({}, id="alone"), pytest.param({"RSFROOT": RSFROOT}, id="madagascar", marks=needs_madagascar)]


@pytest.mark.parametrize("variables", BOTH_WAYS)
def test_quick_demo_builds_and_rebuilds_only_what_changed(variables):
    copy_book()
    os.chdir("book/obnshear/demo")
    shell("scons -Q quick=y", **variables)
    (score,) = json.loads(Path("clean.json").read_text())
    assert score["snr"] > score["snr_input"] + 6 and imread("Fig/demo.png").std() > 0.05
    assert b"sfobn" not in shell("scons -Q quick=y", **variables).stdout

    script = Path("SConstruct")
    script.write_text(script.read_text().replace("coupling=0.5", "coupling=0.4"))
    again = shell("scons -Q quick=y Fig/sheet.png", **variables).stdout
    assert b"sfobnsub" in again and b"sfobnplot" in again and b"sfobnmodel" not in again


@pytest.mark.parametrize("variables", BOTH_WAYS)
def test_field_chapter_takes_any_file_name(variables):
    copy_book()
    clean, x, _ = node()
    write("my $z; `touch oops`.rsf", clean + x)
    write("x.rsf", x)
    shell("scons -Q -C book/obnshear/field 'z=my $z; `touch oops`.rsf' x=x.rsf field-clean.rsf", **variables)
    assert snr(clean, read("book/obnshear/field/field-clean.rsf")) > 30 and not list(Path().rglob("oops"))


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


@pytest.mark.parametrize("variables", BOTH_WAYS)
def test_a_survey_that_is_killed_redoes_only_unfinished_nodes_and_gives_the_same_bytes(variables):
    copy_book()
    truth, chapter = deliver("in"), Path("book/obnshear/survey")
    line = f"scons -Q -j 1 -C {chapter} segy=in components=xy"
    with open("first.log", "w") as log:
        run = subprocess.Popen(
            line.split(), env=environment(PYTHONUNBUFFERED="1", **variables), stdout=log, start_new_session=True
        )
        while Path("first.log").read_text().count("sfobnsub") < 3:
            assert run.poll() is None
            time.sleep(0.05)
        os.killpg(run.pid, signal.SIGKILL)
        run.wait()
    assert shell(line, **variables).stdout.count(b"sfobnsub") == 1 and b"sfobn" not in shell(line, **variables).stdout
    resumed = {path.name: path.read_bytes() for path in (chapter / "cleaned").iterdir()}
    assert resumed.keys() == set(os.listdir("in")) and "3 nodes" in (chapter / "report.html").read_text()
    assert snr(truth, imported("sx=sx.rsf sy=sy.rsf", chapter / "cleaned/a.sgy")[0][1]) > 20

    # An upgrade makes it all again, and this time nothing interrupts it.
    shutil.rmtree(chapter / "cleaned")
    shutil.copytree(REPOSITORY / "obnshear", "later/obnshear")
    Path("later/obnshear/news.py").write_text("")
    assert shell(line, PYTHONPATH=os.path.abspath("later"), **variables).stdout.count(b"sfobnsub") == 3
    assert resumed == {path.name: path.read_bytes() for path in (chapter / "cleaned").iterdir()}


def test_the_report_finds_the_sick_nodes_of_the_modelled_survey():
    copy_book()
    shell("scons -Q -C book/obnshear/survey quick=y")
    page = Path("book/obnshear/survey/report.html").read_text()
    rows = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])["rows"]
    worst = {row["name"]: row["reasons"] for row in sorted(rows, key=lambda row: -row["doubt"])[:5]}
    assert "40 m from" in worst["gx=452200 gy=6781040"] and "clock is +12 ms" in worst["gx=452100 gy=6781100"]
    assert "dead hydrophone" in worst["gx=452100 gy=6781000"] and "strong tilt" in worst["gx=452200 gy=6781100"]
    assert "Z and X look swapped" in worst["gx=452000 gy=6781100"] and page.count('class="shot_noise"') >= 4
    up, down = (read(f"book/obnshear/survey/fields/line2-{field}.rsf")[1] for field in ("up", "down"))
    assert 0.05 < np.square(up).sum() / np.square(down).sum() < 0.5


def test_a_launcher_runs_each_command_and_its_failure_counts():
    Path("SConstruct").write_text(
        "from obnshear.proj import *\nFlow('a.txt', None, 'printenv WHERE')\nFlow('b.txt', None, 'false | cat')"
    )
    done = shell("scons -Q -k LAUNCHER='env WHERE=there'", check=False)
    assert done.returncode and "b.txt" in done.stderr and Path("a.txt").read_text() == "there\n"
