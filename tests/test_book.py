import json
import os
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from support import (
    BOTH_WAYS,
    copy_book,
    node,
    read,
    shell,
    snr,
    write,
)


@pytest.mark.parametrize("variables", BOTH_WAYS)
@pytest.mark.slow
def test_quick_demo_builds_and_rebuilds_only_what_changed(variables):
    copy_book()
    os.chdir("book/obnshear/demo")
    shell("scons -Q quick=y", **variables)
    (score,) = json.loads(Path("clean.json").read_text())
    assert score["snr"] > score["snr_input"] + 6 and imread("Fig/demo.png").std() > 0.05
    assert b"sfobn" not in shell("scons -Q quick=y", **variables).stdout

    script = Path("SConstruct")
    script.write_text(script.read_text().replace("time=0.7", "time=0.6"))
    again = shell("scons -Q quick=y", **variables).stdout
    assert again.count(b"sfobn") == 1 and b"sfobnplot" in again
    shell("scons -Q -c quick=y", **variables)
    assert not [*Path().rglob("*.rsf*"), *Path().rglob("*.png")]


@pytest.mark.parametrize("variables", BOTH_WAYS)
@pytest.mark.slow
def test_field_chapter_takes_any_file_name(variables):
    copy_book()
    clean, x, _ = node()
    write("my $z; `touch oops`.rsf", clean + x)
    write("x.rsf", x)
    shell("scons -Q -C book/obnshear/field 'z=my $z; `touch oops`.rsf' x=x.rsf field-clean.rsf", **variables)
    assert snr(clean, read("book/obnshear/field/field-clean.rsf")) > 30 and not list(Path().rglob("oops"))


@pytest.mark.slow
def test_a_parameter_test_gives_each_chosen_gather_its_own_record():
    copy_book()
    clean, x, _ = node()
    write("z.rsf", np.stack([clean, clean + x]), o3=5, d3=1)
    write("x.rsf", np.stack([x, x]))
    Path("cal.jsonl").write_text('{"node": 5, "water_depth": 55}\n{"node": 6, "water_depth": 66}')
    Path("a.par").write_text(f"cal={Path('cal.jsonl').absolute()}")
    line = "scons -Q -C book/obnshear/field z=z.rsf x=x.rsf pick=2 par=a.par values=20"
    assert "expected one of" in shell(f"{line} test=fmxa", check=False).stderr
    assert "water 66.0 m" in shell(f"{line} test=fmax test1.rsf").stderr


def test_a_launcher_runs_each_command_and_its_failure_counts():
    Path("SConstruct").write_text(
        "from obnshear.proj import *\nFlow('a.txt', None, 'printenv WHERE')\nFlow('b.txt', None, 'false | cat')"
    )
    done = shell("scons -Q -k LAUNCHER='env WHERE=there'", check=False)
    assert done.returncode and "b.txt" in done.stderr and Path("a.txt").read_text() == "there\n"
