"""Every size and count has a limit, and past it a refusal."""

import dataclasses
import math
from pathlib import Path

import pytest
from in_process import run
from support import DT, END, node, offsets, refused, write

from obnshear import HpasSettings, ObnshearError, programs, train_hpas
from obnshear.cli.run import Common
from obnshear.params import declared

NUMBERS = [
    (name, each)
    for name in programs.NAMES
    for group in (*programs.load(name).groups, Common)
    for each in declared(group)
    if each.kind in (int, float)
]
SIGNAL, X, _ = node(0, (24, 128))


def test_every_number_declares_both_its_limits_and_its_help_states_them():
    assert [(name, each.key) for name, each in NUMBERS if each.most is None or each.least is each.above is None] == []
    stated = [float(each.description.split()[-1].removesuffix("]")) for _, each in NUMBERS]
    assert stated == pytest.approx([each.most for _, each in NUMBERS])


@pytest.mark.parametrize("name", programs.NAMES)
def test_a_number_past_its_limit_is_refused_before_any_input_is_read(name):
    for each in (parameter for program, parameter in NUMBERS if program == name):
        too_low = each.above if each.least is None else each.least - max(1, abs(each.least))
        for value in (2 * math.ceil(each.most), too_low):
            with pytest.raises(ObnshearError, match=f"^{each.key}=.*expected (at most|at least|more than)"):
                run(f"sf{name} {each.key}={each.kind(value)}")


@pytest.mark.parametrize("words", ["physics=planewave nl=2000 ns=2000", "physics=born nt=60000", "ns=40000 nr=9999"])
def test_sizes_that_are_too_large_together(words):
    with pytest.raises(ObnshearError, match="expected at most"):
        run(f"sfobnmodel {words}")


@pytest.mark.parametrize("line", ["sfmssa", "sfmrn", "sfobnsub p=z.rsf", "sfbtn axis=3"])
@pytest.mark.parametrize("count", [90_000_000, 10**12])
@pytest.mark.slow
def test_a_pipe_that_claims_more_than_it_holds(line, count):
    Path("z.rsf").write_bytes(f"n1=128 n2=24 n3={count} d1={DT} in=stdin\n".encode() + END + SIGNAL.tobytes())
    refused(f"cat z.rsf | {line} > out.rsf")


@pytest.mark.slow
def test_an_endless_line_of_records():
    refused("sfobnreport <(tr '\\0' x < /dev/zero 2> /dev/null) > report.html", "over 16 MB")


@pytest.mark.parametrize("part, change", [("architecture", {"inputs": 10**9}), ("scaling", {"step": 10**12})])
@pytest.mark.slow
def test_a_model_cannot_ask_for_any_amount_of_memory(part, change):
    model = train_hpas(SIGNAL + X, dt=DT, x=X, offsets=offsets(24), settings=HpasSettings(niter=1, width=4))
    dataclasses.replace(model, **{part: getattr(model, part) | change}).save("model")
    write("z.rsf", SIGNAL)
    with pytest.raises(ObnshearError, match="do not fit|expected a number"):
        run("sfhpas load=model", "z.rsf", "out.rsf")
