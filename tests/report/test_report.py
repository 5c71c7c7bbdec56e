import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from in_process import called, run
from made_records import survey
from support import carpet, node, read, refused, rocked, write

from obnshear import ObnshearError
from obnshear.report.packing import unpack


def records(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def rows_of(path="report.html"):
    return json.loads(re.search(r'application/json">(.*?)</script>', Path(path).read_text())[1])["rows"]


@pytest.mark.slow
def test_the_record_of_a_node_holds_what_is_known_of_it():
    one = carpet(scatter=0.0)
    tilted = one["truth"] + np.tan(np.radians(12)) * (one["x"] + one["y"]) / np.sqrt(2)
    spiky = one["y"].copy()
    spiky[3, 4, 300] = 50 * abs(spiky).max()
    for name, data in (one | {"z": tilted, "y": spiky, "p": -one["p"]}).items():
        write(f"{name}.rsf", data.reshape(13, 32, -1), o4=7, d4=1)
    run("sfobnsub x=x.rsf y=y.rsf p=p.rsf sx=sx.rsf sy=sy.rsf stats=a.jsonl", "z.rsf", "clean.rsf")
    run("sfjsr p=p.rsf sx=sx.rsf sy=sy.rsf lambda=0 stats=b.jsonl", "clean.rsf", "same.rsf")
    (first,), (second,) = records("a.jsonl"), records("b.jsonl")
    removed = 100 * np.square(tilted - one["truth"]).sum() / np.square(tilted).sum()
    assert (first["node"], first["flawed"], first["traces"], first["warnings"]) == (7, 1, 13 * 32, [])
    assert (
        first["tilt"] < 1
        and first["leakage"] == pytest.approx(12, rel=0.25)
        and first["removed"] == pytest.approx(removed, rel=0.15)
    )
    assert first["surface"] < first["surface_input"] and "CPU" in first["device"] and "steady" in first["chosen"]
    for each in (first, second):
        assert (each["water_depth"], each["calibration"]) == pytest.approx((150, -1.5e6), rel=0.05)
    before, after, difference = unpack(first["pictures"]["line"])
    unclipped = abs(np.stack([before, after, difference])).max(0) < 0.99 * before.max()
    assert np.corrcoef((before - after)[unclipped], difference[unclipped])[0, 1] > 0.9

    run("sfobnreport b.jsonl a.jsonl", stdout="report.html")
    (row,) = rows_of()
    assert row["name"] == "node 7" and row["values"][-1] == pytest.approx(first["seconds"] + second["seconds"])


@pytest.mark.slow
def test_records_of_split_jobs_join_by_concatenation_or_in_a_folder():
    signal, x, _ = (np.stack(each) for each in zip(*(node(seed, (24, 200)) for seed in range(4)), strict=True))
    for name, part in (("all", slice(4)), ("one", slice(2)), ("two", slice(2, 4))):
        write("z.rsf", (signal + x * np.arange(4)[:, None, None] / 4)[part], o3=1 + (part.start or 0), d3=1)
        write("x.rsf", x[part])
        for stats in (f"{name}.jsonl", "folder/")[: 1 + (name != "all")]:
            run(f"sfobnsub x=x.rsf stats={stats}", "z.rsf", "clean.rsf")
    tables = []
    for line in ("sfobnreport all.jsonl", "cat one.jsonl two.jsonl | sfobnreport", "sfobnreport folder"):
        called(f"{line} worst=0 > report.html")
        tables.append([(row["name"], row["values"][:-1]) for row in rows_of()])
        assert 'class="shot"' in Path("report.html").read_text()
    assert tables[0] == tables[1] == tables[2]
    assert [values[3] for _, values in tables[0]] == pytest.approx(np.degrees(np.arctan(np.arange(4) / 4)), abs=1)


@pytest.mark.slow
def test_stats_of_uneven_lines():
    line = {name: each[6] for name, each in carpet().items()}
    for name, data in {"z": line["truth"] + rocked(line, 0.1), "p": line["p"], "h": line["sx"]}.items():
        write(f"{name}.rsf", data)
    run("sfjsr p=p.rsf offset=h.rsf stats=s.jsonl", "z.rsf", "clean.rsf")
    assert records("s.jsonl")[0]["water_depth"] == pytest.approx(150, rel=0.1)


@pytest.mark.slow
def test_each_kind_of_doubt_is_found_and_no_other():
    sick = {
        "failed": {"error": "NaN"},
        "dead X": {"dead": "X"},
        "only about 60%": {"signal_kept": 60},
        "tilt of 16": {"tilt": 16},
        "leakage, like a tilt of 25": {"leakage": 25},
        "30 m from": {"shift_y": -30},
        "clock is +12": {"time_zero": 0.02},
        "70% of the energy": {"removed": 70},
        "residual of -3": {"surface": -3},
        "water 200 m deep": {"water_depth": 200},
        "2 times": {"calibration": 3e6},
        "polarity": {"calibration": -1.5e6},
        "900 edited": {"flawed": 900, "traces": 4000},
        "only here": {"warnings": ["only here"]},
    }
    unsure = {5: {"signal_kept": 70, "signal_kept_error": 7}}
    survey(900, {31 * number: change for number, change in enumerate(sick.values())} | unsure)
    run("sfobnreport s.jsonl worst=1", stdout="report.html")
    reasons = [row["reasons"] for row in rows_of() if row["doubt"]]
    assert len(reasons) == len(sick) and all(words in reason for words, reason in zip(sick, reasons, strict=True))
    assert "899 nodes warn" in Path("report.html").read_text()


@pytest.mark.parametrize(
    "text", ["", "[1]", '{"format": 1, "program": "a", "node": 1, "tilt": "x"}', '{"format": 1, "pro']
)
def test_what_is_no_record_is_refused(text):
    Path("s.jsonl").write_text(text)
    with pytest.raises(ObnshearError, match="line 1: .*expected a (whole )?record|no records"):
        run("sfobnreport s.jsonl", stdout="report.html")


def test_a_later_format_is_refused_and_a_damaged_picture_is_left_out():
    survey(4, {2: {"format": 2}})
    refused("sfobnreport s.jsonl > report.html", "line 3", "later obnshear")
    survey(4, {2: {"dead": "P", "pictures": {"line": {"levels": "?"}}}})
    assert "is not drawn" in run("sfobnreport s.jsonl", stdout="report.html") and len(rows_of()) == 4


@pytest.mark.slow
def test_a_run_is_repeated_with_a_par_file_from_the_page():
    signal, x, _ = node()
    write("z.rsf", signal + x)
    write("x.rsf", x)
    run("sfobnsub x=x.rsf method=ls window2=9 fmax=21.5 strength=0,1 times=0.2,0.9 stats=s.jsonl", "z.rsf", "a.rsf")
    run("sfobnreport s.jsonl", stdout="report.html")
    page = Path("report.html").read_text()
    Path("a.par").write_text(html.unescape(re.search('data-program="sfobnsub">(.*?)</pre>', page, re.DOTALL)[1]))
    run("sfobnsub x=x.rsf par=a.par", "z.rsf", "b.rsf")
    assert np.array_equal(read("a.rsf"), read("b.rsf")) and "<code>x.rsf</code>" in page and "z.rsf</code>" in page


def test_a_swapped_node_shows_no_measure_of_its_z():
    survey(4, {2: {"swapped": "Z and X look swapped", "signal_kept": 31, "noise_removed": -1389}})
    run("sfobnreport s.jsonl worst=0", stdout="report.html")
    assert [each is not None for each in rows_of()[2]["values"]] == [False] * 12 + [True]
