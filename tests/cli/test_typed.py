"""What users type is read as they meant it, or they are told."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import torch
from in_process import run
from support import node, read, write

from obnshear import MrnSettings, ObnshearError, ObnshearWarning
from obnshear.cli.arguments import parse_arguments
from obnshear.io.datapath import find_tmpdatapath
from obnshear.nets import training

SIGNAL, X, _ = (np.stack(each) for each in zip(*(node(seed, (24, 128)) for seed in range(3)), strict=True))


@pytest.mark.parametrize(
    "line, value, said",
    [
        ("dt=0.002  # was dt=0.008", "0.008", "follows a #"),
        ("dt = 0.002", None, "no spaces"),
        ("dt =0.002", None, "no spaces"),
        ("dt: 0.002", None, "no spaces"),
        ("dt= 0.002", "", "no value"),
        ("DT=0.002", None, "the parameter is dt="),
        ("par=other", None, "is ignored"),
    ],
)
def test_a_slip_in_a_par_file_keeps_madagascars_meaning_and_is_named(line, value, said):
    Path("p").write_text(f"other=1\n{line}\n")
    with pytest.warns(ObnshearWarning, match=f"line 2: .*{said}"):
        assert parse_arguments(["par=p"], ["dt"])[0].get("dt") == value


@pytest.mark.filterwarnings("error")
def test_a_sound_par_file_draws_no_warning():
    Path("p").write_text('# dt=1\ndt=0.002  # the dt of the survey\nOTHER = 3 title="dt = 4 # dt=5"\n')
    assert parse_arguments(["par=p"], ["dt"])[0] == {"dt": "0.002"}


@pytest.mark.parametrize(
    "axis, warns", [({"d1": 4}, True), ({"d1": 4000}, True), ({"unit1": "ms"}, True), ({"d1": 4, "unit1": "ms"}, False)]
)
@pytest.mark.slow
def test_time_in_the_wrong_unit_is_read_as_it_was_meant(axis, warns):
    said = []
    for number, keys in enumerate(({}, axis)):
        write("z.rsf", SIGNAL + X, **keys)
        write("x.rsf", X, **keys)
        said.append(run("sfobnsub x=x.rsf", "z.rsf", f"{number}.rsf"))
    assert np.array_equal(read("0.rsf"), read("1.rsf")) and ("set d1 and unit1" in said[1]) == warns


def test_a_slow_record_that_says_so_is_believed_with_a_warning():
    write("z.rsf", SIGNAL, d1=4, unit1="s")
    assert "4 s, which is unusual" in run("sfmssa", "z.rsf", "out.rsf")


def test_tmpdatapath_is_found_as_madagascar_finds_it(monkeypatch):
    Path("work").mkdir()
    monkeypatch.delenv("TMPDATAPATH", raising=False)
    monkeypatch.chdir("work")
    found = [find_tmpdatapath(None, "binaries/")]
    Path("../.tmpdatapath").write_text("datapath=home/")
    found.append(find_tmpdatapath(None, "binaries/"))
    monkeypatch.setenv("TMPDATAPATH", "variable/")
    found.append(find_tmpdatapath(None, None))
    Path(".tmpdatapath").write_text("datapath=here/")
    found += [find_tmpdatapath(None, None), find_tmpdatapath("given/", None)]
    assert found == ["binaries/", "home/", "variable/", "here/", "given/"]


@pytest.mark.slow
def test_a_stray_file_among_the_records_is_left_out():
    Path("stats").mkdir()
    write("z.rsf", SIGNAL + X), write("x.rsf", X)
    run("sfobnsub x=x.rsf stats=stats/a", "z.rsf", "out.rsf")
    Path("stats/README").write_text("The records of the first pass.")
    assert "left out stats/README" in run("sfobnreport stats", stdout="report.html")
    Path("stats/b.jsonl").write_text("damaged\n")
    with pytest.raises(ObnshearError, match="b.jsonl"):
        run("sfobnreport stats", stdout="report.html")


@pytest.mark.parametrize(
    "line",
    [
        "sfswellnet clean=z.rsf records=x.rsf",
        "sfbtn",
        "sfhpas x=x.rsf",
        "sfmrn",
        "sfobnsub x=x.rsf method=unet",
        "sfobnsub x=x.rsf method=unet recipe=published",
    ],
)
@pytest.mark.slow
def test_a_given_count_of_steps_is_taken_in_full_though_it_gains_nothing(line, monkeypatch):
    taken = []
    monkeypatch.setattr(torch.optim.Adam, "step", lambda *words, **keys: taken.append(1))
    monkeypatch.setattr(training.EigenbasisAdam, "step", lambda *words, **keys: None)
    write("z.rsf", SIGNAL[0] + X[0] if "unet" in line else SIGNAL + X), write("x.rsf", X[0] if "unet" in line else X)
    run(f"{line} niter=12 width=2", "z.rsf", "out.rsf")
    assert len(taken) == 12


def test_another_recipe_brings_its_own_defaults_but_keeps_what_was_given():
    assert dataclasses.replace(MrnSettings(), recipe="published") == MrnSettings(recipe="published")
    assert dataclasses.replace(MrnSettings(niter=4000), recipe="published").niter == 4000
    assert MrnSettings(recipe="published").niter == 12


@pytest.mark.parametrize("program, axis, warns", [("sfomp", 2, True), ("sfmpi", 3, False), ("sfwindow", 2, False)])
def test_a_piece_of_a_gather_is_known_from_its_history(program, axis, warns):
    write("z.rsf", SIGNAL + X), write("x.rsf", X)
    record = f"4.3\t{program}\twork:\tuser@host\tMon Jan  1 2024\n\n\tn{axis}=12\n\to{axis}=0\n"
    Path("piece.rsf").write_bytes(record.encode() + Path("z.rsf").read_bytes())
    assert ("PIECE OF A GATHER" in run("sfobnsub x=x.rsf", "piece.rsf", "out.rsf")) == warns
