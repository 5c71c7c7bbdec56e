import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from in_process import called
from matplotlib.image import imread
from support import REPOSITORY, copy_book, read, shell


def shortened(line):
    if line.startswith("scons"):
        line = line.replace("node.sgy", "small.sgy").replace("values=0.5,1,4", "values=0.5,4")
    return re.sub(r"\b(sfmrn|sfswellnet|sfbtn)\b", r"\1 niter=6 width=4", line)


@pytest.mark.slow
def test_the_tutorial_runs_and_finds_what_it_says():
    lines = runpy.run_path(str(REPOSITORY / "docs/tutorial.py"))["commands"]()
    copy_book()
    called("sfobnmodel physics=planewave nt=250 ns=20 ds=37.5 nl=7 depth=150 fmax=45 shift_x=20 segy=small.sgy > s.rsf")
    called("sfobnimport segy=small.sgy sx=given.rsf sy=b.rsf > small.rsf")
    lines = [line.replace("$BOOK", "book/obnshear") for line in lines]
    done = [(shell if re.search(r"^echo|^scons|\|", line) else called)(shortened(line)) for line in lines]
    assert not [each.stderr for each in done if "warning" in each.stderr]
    node = json.loads(Path("cal.jsonl").read_text())
    assert [node[key] for key in ("water_depth", "shift_x", "tilt")] == pytest.approx([200, 20, 12], abs=2)
    score = dict(
        map(str.split, next(each for each in done if b"snr_input" in each.stdout).stdout.decode().splitlines())
    )
    assert float(score["snr"]) > float(score["snr_input"]) + 4 and abs(float(score["signal_kept"]) - 100) < 10
    called("sfobnimport segy=cleaned.sgy p=same.rsf sx=a.rsf sy=b.rsf > back.rsf")
    assert np.array_equal(read("same.rsf"), read("p.rsf"))
    assert np.allclose(read("back.rsf"), read("clean.rsf"), rtol=1e-5, atol=1e-30)
    shutil.copy("book/obnshear/field/Fig/test.png", ".")
    rows = [line.split("|")[3:-1] for line in Path("book/obnshear/field/Fig/test.md").read_text().splitlines()[2:]]
    kept, removed = np.array(rows, float).T
    assert kept[0] > kept[1] and removed[0] < removed[1]
    called("sfobnimport segy=book/obnshear/survey/cleaned/small.sgy sx=a.rsf sy=b.rsf > job.rsf")
    assert np.array_equal(read("job.rsf")[..., :75], read("small.rsf")[..., :75])
    assert read("given.rsf") - read("a.rsf") == pytest.approx(20, abs=1)
    for shown in re.findall(r"\(tutorial/(.*?)\)", (REPOSITORY / "docs/tutorial.md").read_text("utf-8")):
        assert imread(shown).std() > 0.02
