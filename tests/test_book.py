import json
import os
from pathlib import Path

import pytest
from matplotlib.image import imread
from support import RSFROOT, copy_book, needs_madagascar, node, read, shell, snr, write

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
    script.write_text(script.read_text().replace("coupling=1", "coupling=0.5"))
    again = shell("scons -Q quick=y", **variables).stdout
    assert b"sfobnsub" in again and b"sfobnplot" in again and b"sfobnmodel" not in again


@pytest.mark.parametrize("variables", BOTH_WAYS)
def test_field_chapter_takes_any_file_name(variables):
    copy_book()
    signal, x, _ = node()
    write("my $z; `touch oops`.rsf", signal + x)
    write("x.rsf", x)
    shell("scons -Q -C book/obnshear/field 'z=my $z; `touch oops`.rsf' x=x.rsf field-clean.rsf", **variables)
    assert snr(signal, read("book/obnshear/field/field-clean.rsf")) > 30 and not list(Path().rglob("oops"))
