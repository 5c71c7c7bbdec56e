import json
from pathlib import Path

import numpy as np
import pytest
from in_process import run
from nodes_as_they_lie import CLEAN, POSITIONS, survey, tipped, usual
from support import read, snr

from obnshear import ObnshearError
from obnshear.obn.records import from_record, to_record


@pytest.mark.slow
def test_a_record_survives_the_round_trip_and_bad_ones_are_refused():
    again = to_record(from_record(usual()))
    assert {key: again[key] for key in usual() if key != "explained"} == {
        k: v for k, v in usual().items() if k != "explained"
    }
    for bad in (
        {"tilt": "steep"},
        {"water_depth": -3},
        {"calibration": 0},
        {"trim": [[1, 2]]},
        {"statics": 3},
        {"lag": True},
    ):
        with pytest.raises(ObnshearError, match=next(iter(bad))):
            from_record(bad)


@pytest.mark.slow
def test_the_programs_share_one_model_which_may_be_edited():
    survey(CLEAN, tipped(CLEAN, 20, 45), o1=-0.5, o4=7, d4=1)
    run(f"sfobncal x=x.rsf y=y.rsf p=p.rsf {POSITIONS}", "z.rsf", "cal.jsonl")
    first, second = map(json.loads, Path("cal.jsonl").read_text().splitlines())
    assert (first["format"], first["node"], second["node"]) == (1, 7, 8) and second["tilt"] == pytest.approx(20, abs=1)
    assert first["time_zero"] == pytest.approx(usual()["time_zero"] - 0.5, abs=1e-3)
    line = f"sfjsr lambda=0 x=x.rsf y=y.rsf p=p.rsf {POSITIONS} up=up.rsf"
    run(line, "z.rsf", "a.rsf")
    alone = read("up.rsf")
    Path("edited.jsonl").write_text(json.dumps(second | {"tilt": 0}) + "\r\n\n" + json.dumps(first), "utf-8-sig")
    run(f"{line} cal=edited.jsonl", "z.rsf", "b.rsf")
    assert snr(alone[0], read("up.rsf")[0]) > 60 and snr(CLEAN["z"], read("a.rsf")[1]) > 30
    assert np.array_equal(read("b.rsf"), read("z.rsf"))
    run(f"sfobnqc p=p.rsf {POSITIONS} cal=cal.jsonl format=json", "a.rsf", "qc.json")
    assert all(row["surface"] < -12 for row in json.loads(Path("qc.json").read_text()))
    run("sfobnreport cal.jsonl", stdout="report.html")
    assert "2 nodes" in Path("report.html").read_text()


def test_records_that_do_not_fit_the_data():
    survey(CLEAN, CLEAN)
    for text, words in (
        ('{"node": 1}', "1 records for 2 nodes"),
        ('{"node": 1, "tilt": 200}', "line 1: tilt=200"),
        ('{"format": 2}', "later obnshear"),
        ('{"program": "sfobnsub"}', "expected one of sfobncal"),
        ("water_depth=3", "whole record of JSON"),
        ("", "empty"),
    ):
        Path("cal.jsonl").write_text(text)
        with pytest.raises(ObnshearError, match=words):
            run(f"sfobnsub x=x.rsf {POSITIONS} cal=cal.jsonl", "z.rsf", "a.rsf")
    Path("cal.jsonl").write_text('{"water_depht": 150}')
    assert "the nearest is water_depth" in run(f"sfobnqc {POSITIONS} cal=cal.jsonl", "z.rsf", "qc.txt")
