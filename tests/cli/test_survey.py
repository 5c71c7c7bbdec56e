import numpy as np
import pytest
import torch
from in_process import called, run
from support import DT, node, read, refused, shell, snr, write

from obnshear import Compute, ObnshearError, subtract
from obnshear.device import choose_device, computing
from obnshear.params import WORKER_VARIABLE
from obnshear.selfcheck import Row

SIGNAL, X, _ = (np.stack(each) for each in zip(*(node(seed, (24, 200)) for seed in range(5)), strict=True))
Z = SIGNAL + X


@pytest.fixture(autouse=True)
def inputs(in_scratch_folder):
    holed = X.copy()
    holed[3, 2, 2] = np.nan
    for name, data in {"z": Z, "x": X, "holed": holed}.items():
        write(f"{name}.rsf", data)


@pytest.mark.slow
def test_jobs_give_the_same_gathers_in_order_and_name_them_in_warnings():
    write("p.rsf", 0 * SIGNAL)
    called("< z.rsf sfobnsub x=x.rsf > one.rsf")
    said = shell("cat z.rsf | sfobnsub x=x.rsf p=p.rsf jobs=2 | cat > two.rsf").stderr
    assert "gather 2 of 5: the hydrophone is dead" in said
    assert snr(read("one.rsf"), read("two.rsf")) > 70 and snr(SIGNAL, read("two.rsf")) > 10


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_a_bad_gather_stops_the_run_or_passes(jobs):
    line = f"< z.rsf sfobnsub x=holed.rsf noise=n.rsf curve=c.rsf jobs={jobs}"
    refused(f"{line} > out.rsf", "gather 4 of 5", "holed.rsf", "NaN")
    warning, summary = called(f"{line} onerror=pass > out.rsf").stderr.splitlines()
    assert "gather 4 of 5" in warning and summary.endswith("1 of 5 gathers were passed unchanged: 4")
    assert np.array_equal(read("out.rsf")[3], Z[3]) and not read("n.rsf")[3].any()
    assert snr(subtract(Z[4], dt=DT, x=X[4]).signal, read("out.rsf")[4]) > 70
    assert snr(SIGNAL[4], read("out.rsf")[4]) > 8


def test_a_job_whose_every_gather_fails_passes_them_loudly():
    write("holed.rsf", np.full(X.shape, np.nan))
    line = "< z.rsf sfobnsub x=holed.rsf"
    assert "NOTHING WAS PROCESSED" in called(f"{line} onerror=pass > out.rsf").stderr
    assert np.array_equal(read("out.rsf"), Z)
    refused(f"{line} onerror=record > out.rsf", "stats=")
    called(f"{line} onerror=record stats=s.jsonl > out.rsf")
    refused("sfobnreport s.jsonl > report.html", "all 5 nodes failed", "NaN")


@pytest.mark.parametrize(
    "fault", [torch.cuda.OutOfMemoryError(), MemoryError(), RuntimeError("can't allocate memory"), OSError(28, "full")]
)
def test_a_fault_of_the_machine_is_never_passed(fault, monkeypatch):
    def fail(*_):
        raise fault

    monkeypatch.setattr("obnshear.obn.noise.leakage.fit.fit_filter", fail)
    with pytest.raises(ObnshearError, match="^gather 1 of 5: .*(memory|full)"):
        run("sfobnsub x=x.rsf onerror=pass", "z.rsf", "out.rsf")


@pytest.mark.skipif(torch.cuda.is_available(), reason="the GPU works")
def test_a_visible_gpu_that_cannot_be_used_stops_the_run(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    with pytest.raises(ObnshearError, match="^gather 1 of 5: cuda:0 is visible but cannot be used"):
        run("sfobnsub x=x.rsf onerror=pass", "z.rsf", "out.rsf")


@pytest.mark.skipif(not hasattr(torch.backends.cudnn, "conv"), reason="this torch has only the older flags")
def test_the_callers_precision_flags_are_kept(monkeypatch, request):
    cudnn = torch.backends.cudnn
    request.addfinalizer(lambda before=cudnn.rnn.fp32_precision: setattr(cudnn.rnn, "fp32_precision", before))
    cudnn.rnn.fp32_precision = "ieee"
    monkeypatch.setattr("obnshear.device.choose_device", lambda _: torch.device("cuda", 0))
    monkeypatch.setattr("obnshear.device.probe", lambda _: None)
    with computing(Compute()):
        assert cudnn.conv.fp32_precision == "ieee" and cudnn.deterministic
    assert cudnn.conv.fp32_precision == "tf32" and not cudnn.deterministic and cudnn.rnn.fp32_precision == "ieee"


def test_verb_names_the_device_and_tmpdatapath_is_used():
    assert "computing on the CPU" in called("< z.rsf sfobnsub x=x.rsf device=cpu verb=y > out.rsf").stderr
    write("big.rsf", np.ones((3, 600, 600)))
    write("s.rsf", np.arange(1800.0).reshape(3, 600, 1))
    refused("< big.rsf sfobnsub x=big.rsf sx=s.rsf sy=s.rsf tmpdatapath=nowhere/ > out.rsf", "temporary", "nowhere")


@pytest.mark.slow
def test_the_gpu_check_compares_results_and_can_fail():
    lines = called("sfobngpu device=cpu quick=y only=radon,mssa").stdout.decode().splitlines()[2:]
    assert [(each.split()[0], float(each.split()[4]) > 1, each.split()[-1]) for each in lines] == [
        ("radon", True, "agrees"),
        ("mssa", True, "agrees"),
    ]
    assert not Row("radon", (1, 1), (9, 7.5)).agrees and not Row("mrn", (1, 1), (9, np.nan)).agrees
    refused("sfobngpu device=cuda:99", "cuda:99")


def test_a_bad_setting_is_not_passed():
    refused("< z.rsf sfobnsub x=x.rsf onerror=pass device=cuda:99 > out.rsf", "cuda:99")
    refused("< z.rsf sfobnsub x=x.rsf onerror=pass method=ratio > out.rsf", "p=")


@pytest.mark.slow
def test_training_skips_a_bad_gather():
    done = called("< holed.rsf sfhpas x=x.rsf niter=6 width=4 onerror=pass verb=y > out.rsf")
    assert "on 4 gathers" in done.stderr and np.isfinite(read("out.rsf")[[0, 1, 2, 4]]).all()
    assert all(read("out.rsf")[n].any() and not np.array_equal(read("out.rsf")[n], Z[n]) for n in (0, 1, 2, 4))


def test_jobs_take_the_gpus_in_turn(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setenv(WORKER_VARIABLE, "3")
    assert [choose_device(name).index for name in ("auto", "cuda", "cuda:0")] == [1, 1, 0]
