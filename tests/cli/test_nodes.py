import json
import re

import numpy as np
import pytest
from in_process import called
from matplotlib.image import imread
from pictures import drawn
from support import DT, read, refused, rocked, shell, small_carpet, snr, write

from obnshear import subtract
from obnshear.io import volumes
from obnshear.io.header import Axis
from obnshear.io.reader import RsfReader
from obnshear.obn.geometry import Geometry
from obnshear.qc.views import NodeViews

NODE = small_carpet()
SURVEY = {name: np.stack([NODE[name]] * 3) for name in ("x", "y", "truth")}
SURVEY["z"] = np.stack([NODE["truth"] + rocked(NODE, level) for level in (1, 0, 2)])
POSITIONS = "sx=sx.rsf sy=sy.rsf"


@pytest.fixture(autouse=True)
def inputs(in_scratch_folder):
    for name, data in SURVEY.items():
        write(f"{name}.rsf", data)
    write("sx.rsf", np.stack([NODE["sx"][..., None]] * 3))
    write("sy.rsf", NODE["sy"][..., None] / 1000, unit="km")


@pytest.mark.slow
def test_files_pipes_and_jobs_give_what_the_api_does():
    expected = subtract(SURVEY["z"], dt=DT, x=SURVEY["x"], y=SURVEY["y"], sx=NODE["sx"], sy=NODE["sy"]).signal
    said = called(f"< z.rsf sfobnsub x=x.rsf y=y.rsf {POSITIONS} noise=n.rsf curve=c.rsf verb=y > a.rsf").stderr
    shell(f"cat z.rsf | sfobnsub x=<(cat x.rsf) y=y.rsf {POSITIONS} jobs=2 | cat > b.rsf")
    assert snr(expected, read("a.rsf")) > 45 and snr(read("a.rsf"), read("b.rsf")) > 70
    assert snr(SURVEY["z"], read("a.rsf") + read("n.rsf")) > 100 and read("c.rsf").shape == (3, 1, 2, 128)
    assert re.search("node 2 of 3: .*; no filter", said)
    assert snr(SURVEY["truth"], read("a.rsf")) > 30


def test_a_large_node_from_a_pipe_waits_on_disk(monkeypatch):
    monkeypatch.setattr(volumes, "NODE_IN_MEMORY_SAMPLES", 10)
    reader = RsfReader("z.rsf")
    reader.in_file = False
    nodes = [reader.read_node(".") for _ in range(3)]
    assert isinstance(nodes[2], volumes.DiskVolume) and np.array_equal([node[:] for node in nodes], SURVEY["z"])


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_a_bad_node_stops_the_run_or_passes(jobs):
    holed = SURVEY["x"].copy()
    holed[0, 7, 2, 2] = np.nan
    write("x.rsf", holed)
    line = f"< z.rsf sfobnsub x=x.rsf y=y.rsf {POSITIONS} noise=n.rsf curve=c.rsf jobs={jobs}"
    refused(f"{line} > out.rsf", "node 1 of 3", "X, line 8: NaN", "sample 3 of trace 3")
    assert "1 of 3 nodes were passed" in called(f"{line} onerror=pass > out.rsf").stderr
    assert np.array_equal(read("out.rsf")[0], SURVEY["z"][0]) and not read("n.rsf")[0].any()
    assert snr(NODE["truth"], read("out.rsf")[2]) > 30


def test_positions_that_do_not_fit():
    write("short.rsf", NODE["sx"][1:, :, None])
    refused("< z.rsf sfobnsub x=x.rsf sx=sx.rsf > out.rsf", "sy=")
    refused("< z.rsf sfobnsub x=x.rsf sx=short.rsf sy=sy.rsf > out.rsf", "short.rsf", "n1=1 n2=20 n3=9 n4=3")


def test_qc_gives_a_row_for_each_node():
    rows = json.loads(called(f"< z.rsf sfobnqc truth=truth.rsf {POSITIONS} format=json").stdout)
    assert [row["node"] for row in rows] == [1, 2, 3]
    assert rows[2]["snr"] == pytest.approx(snr(NODE["truth"], SURVEY["z"][2]), abs=1e-3)


@pytest.mark.parametrize("words", ["kind=node diff=y", "view=map time=0.5 node=3", "view=crossline kind=sheet"])
@pytest.mark.slow
def test_figures_of_a_node(words):
    done = called(f"cat z.rsf | sfobnplot truth.rsf {POSITIONS} {words} tpow=1 dpi=40 > a.png")
    assert imread("a.png").std() > 0.03 and not done.stderr
    drawn(f"sfobnplot truth.rsf {POSITIONS} {words}", "z.rsf")


def test_figures_that_cannot_be_drawn():
    refused(f"< z.rsf sfobnplot {POSITIONS} node=4 > a.png", "node=4")
    refused(f"< z.rsf sfobnplot {POSITIONS} view=map time=9 > a.png", "time=9")
    refused("< z.rsf sfobnplot kind=node > a.png", "sx=")


def test_views_place_traces_by_position_however_the_lines_were_sailed():
    sy, sx = np.meshgrid(50.0 * np.array([2, -1, 0, -2, 1]), 25.0 * np.arange(-4, 5), indexing="ij")
    sx[::2] = sx[::2, ::-1]
    data = np.stack([1000 + sx, 1000 + sy], -1)
    views = NodeViews(data, Geometry(sx, sy), Axis(2), None, None)
    line, crossline = views.line(data, ""), views.crossline(data, "")
    assert np.allclose(line.data[:, 0], 1000 + line.across.values) and np.all(line.data[:, 1] == 1000)
    assert np.allclose(crossline.data[:, 1], 1000 + crossline.across.values) and np.all(crossline.data[:, 0] == 1000)
    north = views.time_slice(data, 1, "")
    assert np.abs(north.data - 1000 - north.down.values).max() <= 25 and north.down.d < 0
