"""What is given of a node, or has been done to it, is checked before it is used."""

import json
from pathlib import Path

import numpy as np
import pytest
from in_process import run
from nodes_as_they_lie import CLEAN, NODE, POSITIONS, measured, survey, tipped, upgoing, usual
from support import DT, read, snr, write

from obnshear import ObnshearWarning, subtract

pytestmark = pytest.mark.slow
TIPPED = tipped(CLEAN, 20, 45)


def cleaned(node, names=("x", "y", "p", "sx", "sy"), **more):
    return subtract(node["z"], dt=DT, **{name: node[name] for name in names}, **more).signal


def test_a_node_with_swapped_components_is_passed_unchanged():
    with pytest.warns(ObnshearWarning, match="swapped.*passed unchanged"):
        assert np.array_equal(cleaned(NODE | {"z": NODE["x"], "x": NODE["z"]}), NODE["x"])
    swapped = measured(z=NODE["x"], x=NODE["z"])
    with pytest.warns(ObnshearWarning, match="swapped.*up and down are each half of P"):
        assert np.array_equal(upgoing(NODE | {"z": NODE["x"]}, cal=swapped).up, NODE["p"] / 2)


def test_horizontals_at_another_gain_level_nothing_until_it_is_given():
    node = TIPPED | {name: 10 * TIPPED[name] for name in "xy"}
    with pytest.warns(ObnshearWarning, match="Z is not levelled.*gain_x"):
        assert snr(CLEAN["z"], cleaned(node)) > snr(CLEAN["z"], node["z"]) - 0.5
    assert snr(CLEAN["z"], cleaned(node, cal={"gain_x": 10, "gain_y": 10})) > 30


def test_z_is_levelled_once():
    survey(TIPPED)
    Path("a.par").write_text(f"x=x.rsf y=y.rsf p=p.rsf {POSITIONS} cal=cal.jsonl lambda=0")
    run(f"sfobncal x=x.rsf y=y.rsf p=p.rsf {POSITIONS}", "z.rsf", "cal.jsonl")
    assert not run("sfobnsub par=a.par", "z.rsf", "a.rsf") + run("sfjsr par=a.par", "a.rsf", "b.rsf")
    assert snr(CLEAN["z"], read("b.rsf")) > 30


def test_another_nodes_record_is_used_with_a_warning():
    with pytest.warns(ObnshearWarning, match="data disagree: water_depth is 1[45]\\d, not 220.*calibration"):
        cleaned(NODE, cal=usual() | {"water_depth": 220, "calibration": -3000})


def test_what_a_record_lacks_is_measured_or_not_used():
    assert snr(CLEAN["z"], cleaned(TIPPED, cal={"tilt": 20})) > 30
    with pytest.warns(ObnshearWarning, match="not levelled, since cal= has a tilt but no tilt_azimuth"):
        line = {name: each[6] for name, each in CLEAN.items()}
        assert snr(line["z"], cleaned(line, "xyp", dx=37.5, cal={"tilt": 20})) > 30


@pytest.mark.parametrize(
    "written,said",
    [
        (lambda records: json.dumps(records[::-1], indent=2), ""),
        (lambda records: "\n".join(json.dumps(each, indent=2) for each in records), ""),
        (
            lambda records: "\n".join(json.dumps(each | {"node": 1.0 * each["node"], "lag": None}) for each in records),
            "",
        ),
        (lambda records: "\n".join(json.dumps(each | {"node": 1}) for each in records), "a guess"),
    ],
    ids=["an array", "jq", "pandas", "joined from split jobs"],
)
def test_records_reach_their_nodes(written, said):
    survey(CLEAN, TIPPED, o4=1, d4=1)
    lie = {"heading": 320, "handedness": 1, "tilt_azimuth": 45}
    Path("cal.jsonl").write_text(written([lie | {"node": 1, "tilt": 0}, lie | {"node": 2, "tilt": 20}]))
    warned = run(f"sfobnrotate x=x.rsf y=y.rsf {POSITIONS} cal=cal.jsonl", "z.rsf", "v.rsf")
    assert snr(np.stack([CLEAN["z"]] * 2), read("v.rsf")) > 60 and (said in warned if said else not warned)


def test_a_line_takes_a_par_file_with_horizontals_and_says_what_it_cannot_do():
    for name in "zxyp":
        write(f"{name}.rsf", CLEAN[name][6], d2=37.5)
    Path("a.par").write_text("x=x.rsf y=y.rsf p=p.rsf")
    assert not run("sfjsr par=a.par", "z.rsf", "a.rsf") and snr(CLEAN["z"][6], read("a.rsf")) > 30
    write("x.rsf", np.random.default_rng(0).normal(size=(32, 400)), d2=37.5)
    assert "without a usable hydrophone any Vz noise stays" in run("sfobnsub x=x.rsf", "z.rsf", "a.rsf")
