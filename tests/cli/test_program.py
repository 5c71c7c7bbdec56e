"""What every program promises, tried on sfobnsub as a process."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from in_process import called
from support import DT, END, environment, node, read, read_with_keys, refused, snr, write

from obnshear import subtract

SIGNAL, X, Y = (np.stack(each) for each in zip(node(0), node(1), strict=True))
Z = SIGNAL + X - Y
INPUTS = ["x.rsf", "y.rsf", "z.rsf"]


@pytest.fixture(autouse=True)
def inputs(in_scratch_folder):
    for name, data in zip(INPUTS, (X, Y, Z), strict=True):
        write(name, data, label2='"Shot number"', o2=6543210.25)


@pytest.mark.slow
def test_the_main_job_equals_the_api():
    done = called("< z.rsf sfobnsub x=x.rsf y=y.rsf noise=n.rsf curve=c.rsf verb=y > clean.rsf")
    (clean, keys), expected = read_with_keys("clean.rsf"), subtract(Z, dt=DT, x=X, y=Y)
    assert np.allclose(clean, expected.signal, atol=1e-3) and np.allclose(clean + read("n.rsf"), Z, atol=1e-5)
    assert snr(SIGNAL, clean) > 25
    assert (keys["label2"], keys["o2"], Path(keys["in"]).name) == ("Shot number", "6543210.25", "clean.rsf@")
    assert read("c.rsf").shape == (2, 2, 128) and (read("c.rsf")[..., -1] < -3).all()
    assert "gather 2 of 2" in done.stderr and "% of the energy" in done.stderr


@pytest.mark.slow
def test_pipes_in_milliseconds():
    # Were d1 taken for seconds, no filter would reach as far as this delay.
    z = SIGNAL + np.pad(X, ((0, 0), (0, 0), (8, 0)))[..., :400]
    write("z.rsf", z, d1=4, unit1="ms", o2=6543210.25)
    called("cat z.rsf | sfobnsub x=x.rsf y=y.rsf > one.rsf")
    assert snr(subtract(z, dt=DT, x=X, y=Y).signal, read("one.rsf")) > 40 and snr(SIGNAL, read("one.rsf")) > 20


def test_dryrun_writes_the_header_only():
    called("< z.rsf sfobnsub x=x.rsf --dryrun=y --out=b@ > out.rsf")
    assert "b@" in Path("out.rsf").read_text() and not os.path.getsize("b@")


@pytest.mark.parametrize(
    "words,cause",
    [
        ("", "found no x="),
        ("x=nowhere.rsf", "nowhere.rsf"),
        ("x=x.rsf niter=many", "niter=many"),
        ("x=x.rsf y.rsf", "key=value"),
        ("x=x.rsf noise=x.rsf", "is an input"),
        ("x=x.rsf out=z.rsf", "is an input"),
        ("x=x.rsf noise=a.rsf curve=a.rsf", "two outputs"),
        ("x=x.rsf noise=out.rsf", "two outputs"),
        ("x=x.rsf datapath=/nowhere/", "/nowhere/"),
        ("x=x.rsf device=cuda:99", "cuda:99"),
        ("x=x.rsf noise=/dev/full", "space"),
    ],
)
def test_refusals_leave_nothing(words, cause):
    refused(f"< z.rsf sfobnsub {words} > out.rsf", "sfobnsub: ", cause)
    assert sorted(os.listdir()) == ["out.rsf", *INPUTS] and not os.path.getsize("out.rsf")
    assert np.array_equal(read("x.rsf"), X) and np.array_equal(read("z.rsf"), Z)


def test_oversized_gather_from_a_pipe():
    refused(
        "echo n1=99999 n2=99999 data_format=native_float in=stdin | sfobnsub x=x.rsf > out.rsf", "n1=99999", "limit"
    )


@pytest.mark.slow
def test_failure_in_mid_stream():
    refused("head -c -40 z.rsf | sfobnsub x=x.rsf noise=n.rsf | cat > out.rsf", "gather 2", "bytes")
    assert len(Path("out.rsf").read_bytes().partition(END)[2]) < Z.nbytes
    assert sorted(os.listdir()) == ["out.rsf", *INPUTS]


@pytest.mark.slow
def test_closed_pipe():
    refused("< z.rsf sfobnsub x=x.rsf noise=n.rsf | head -c 10", "closed")
    assert sorted(os.listdir()) == INPUTS


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_signals(number):
    with open("out.rsf", "wb") as out:
        process = subprocess.Popen(
            ["sfobnsub", "x=x.rsf", "noise=n.rsf"],
            stdin=subprocess.PIPE,
            stdout=out,
            stderr=subprocess.PIPE,
            env=environment(),
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    process.stdin.write(Path("z.rsf").read_bytes()[:1000])
    process.stdin.flush()
    while process.poll() is None and len(list(Path().glob(".*.part"))) < 3:
        time.sleep(0.05)
    time.sleep(0.2)
    process.send_signal(number)
    assert process.wait() == 128 + number and len(process.stderr.read().splitlines()) == 1
    assert sorted(os.listdir()) == ["out.rsf", *INPUTS] and not os.path.getsize("out.rsf")


def test_help_at_a_terminal_loads_nothing_heavy():
    _, terminal = os.openpty()
    code = "from obnshear.programs.obnsub import program; import sys; program(); assert 'torch' not in sys.modules"
    page = subprocess.run([sys.executable, "-c", code], stdin=terminal, capture_output=True, text=True, check=True)
    assert "method=auto" in page.stdout
