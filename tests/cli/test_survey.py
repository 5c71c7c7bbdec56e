import numpy as np
import pytest
import torch
from support import DT, node, read, refused, shell, snr, write

from obnshear import subtract
from obnshear.device import choose_device
from obnshear.params import WORKER_VARIABLE

SIGNAL, X, _ = (np.stack(each) for each in zip(*(node(seed, (24, 200)) for seed in range(5)), strict=True))
Z = SIGNAL + X


@pytest.fixture(autouse=True)
def inputs(in_scratch_folder):
    holed = X.copy()
    holed[3, 2, 2] = np.nan
    for name, data in {"z": Z, "x": X, "holed": holed}.items():
        write(f"{name}.rsf", data)


def test_jobs_give_the_same_gathers_in_order():
    shell("< z.rsf sfobnsub x=x.rsf > one.rsf && cat z.rsf | sfobnsub x=x.rsf jobs=2 | cat > two.rsf")
    assert snr(read("one.rsf"), read("two.rsf")) > 70


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_gather_stops_the_run_or_passes(jobs):
    line = f"< z.rsf sfobnsub x=holed.rsf noise=n.rsf curve=c.rsf jobs={jobs}"
    refused(f"{line} > out.rsf", "gather 4 of 5", "holed.rsf", "NaN")
    warning, summary = shell(f"{line} onerror=pass > out.rsf").stderr.splitlines()
    assert "gather 4 of 5" in warning and summary.endswith("1 of 5 gathers were passed unchanged: 4")
    assert np.array_equal(read("out.rsf")[3], Z[3]) and not read("n.rsf")[3].any()
    assert snr(subtract(Z[4], dt=DT, x=X[4]).signal, read("out.rsf")[4]) > 70


def test_a_bad_setting_is_not_passed():
    refused("< z.rsf sfobnsub x=x.rsf onerror=pass device=cuda:99 > out.rsf", "cuda:99")
    refused("< z.rsf sfobnsub x=x.rsf onerror=pass method=ratio > out.rsf", "p=")


def test_training_skips_a_bad_gather():
    done = shell("< holed.rsf sfhpas x=x.rsf niter=6 onerror=pass verb=y > out.rsf")
    assert "on 4 gathers" in done.stderr and np.isfinite(read("out.rsf")[[0, 1, 2, 4]]).all()


def test_warnings_of_a_job_name_their_gather():
    write("p.rsf", SIGNAL * (np.arange(5) != 1)[:, None, None])
    assert "gather 2 of 5: the hydrophone is dead" in shell("< z.rsf sfobnsub p=p.rsf strength=0 jobs=2 > o.rsf").stderr


def test_jobs_take_the_gpus_in_turn(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setenv(WORKER_VARIABLE, "3")
    assert [choose_device(name).index for name in ("auto", "cuda", "cuda:0")] == [1, 1, 0]
