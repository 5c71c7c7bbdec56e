import numpy as np
import pytest
import torch
from support import DT, hyperbolas, offsets, read, refused, ricker, shell, snr, write

from obnshear import HpasSettings, apply_model, train_hpas
from obnshear.nets.dips import gentle_dips
from obnshear.nets.eigenbasis import EigenbasisAdam
from obnshear.slow.examples import match_moments
from obnshear.slow.hpas import _without_faint


def line(seed):
    signal = hyperbolas(seed, (1700, 3000), 25, (64, 300))
    leak, x = (0.6 * hyperbolas(seed + k, (450, 700), 13, (64, 300), 20) for k in (10, 20))
    return signal, signal + leak, x


SIGNAL, Z, X = line(0)


def test_equation_10():
    matched = match_moments(5 + 3 * torch.randn(40, 50), leak := 0.2 * torch.rand(40, 50))
    assert torch.allclose(torch.stack(torch.var_mean(matched)), torch.stack(torch.var_mean(leak)), rtol=1e-4)


def test_model_cleans_its_own_gather_and_another_line():
    model = train_hpas(Z, dt=DT, offsets=offsets(64), x=X)
    assert snr(SIGNAL, apply_model(model, Z, dt=DT).signal) > snr(SIGNAL, Z) + 5
    signal, z, _ = line(1)
    assert snr(signal, apply_model(model, 1e9 * z, dt=DT).signal / 1e9) > snr(signal, z) + 4


@pytest.mark.parametrize("level,kept", [(1, 1), (0.005**0.5, 0.5), (0.01, 0.0004)])
def test_a_prediction_is_faded_by_how_far_it_lies_below_the_signal(level, kept):
    signal = 1e3 * torch.randn(20, 90).sign()
    noise = level * signal.flip(0)
    assert torch.allclose(_without_faint(noise, signal + noise, DT, 0.005), kept * noise, rtol=0.01)


def test_the_optimiser_for_data_of_real_size(monkeypatch):
    steps, step = [], EigenbasisAdam.step
    monkeypatch.setattr(EigenbasisAdam, "step", lambda self: steps.append(step(self)))
    signal, z, x = (np.stack(each) for each in zip(*map(line, range(6)), strict=True))
    model = train_hpas(z, dt=DT, offsets=offsets(64), x=x, settings=HpasSettings(niter=400))
    assert len(steps) == 400 and snr(signal, apply_model(model, z, dt=DT).signal) > snr(signal, z) + 6


def test_published_recipe_removes_shear_from_a_gather_that_it_has_not_seen():
    signal, z, x = (np.stack(each) for each in zip(*map(line, range(1, 9)), strict=True))
    settings = HpasSettings(recipe="published", niter=30, width=8, depth=5, lr=0.01)
    model = train_hpas(z, dt=DT, offsets=offsets(64), x=x, settings=settings)
    assert model.architecture["kind"] == "dncnn"
    assert snr(SIGNAL, apply_model(model, Z, dt=DT).signal) > snr(SIGNAL, Z) + 2


@pytest.mark.parametrize("dip,gain", [(0, 1), (1, 0.5), (-1, 0.5), (2, 1 / 17)])
def test_a_fan_passes_a_plane_wave_by_its_dip(dip, gain):
    wave = torch.tensor(ricker(DT * (np.arange(400) - 200 - dip * np.arange(-40, 40)[:, None]), 25)).float()
    passed = gentle_dips(wave[None, None], [1.0])[0, 0]
    assert float((passed * wave)[30:50].sum() / wave[30:50].square().sum()) == pytest.approx(gain, abs=0.03)


def test_train_on_a_pipe_then_load_on_one_gather():
    write("z.rsf", np.stack([Z, 0 * Z, line(1)[1]]))
    write("x.rsf", np.stack([X, X, X]))
    done = shell("cat z.rsf | sfhpas x=x.rsf niter=12 save=a.model curve=c.rsf noise=n.rsf verb=y > all.rsf")
    assert "2 gathers" in done.stderr and "mutual information" in done.stderr and read("c.rsf").shape == (2, 128)
    write("one.rsf", line(1)[1])
    shell("< one.rsf sfhpas load=a.model > part.rsf")
    assert read("n.rsf")[2].any() and np.array_equal(read("all.rsf")[2], read("part.rsf"))
    write("one.rsf", Z, d1=0.002)
    refused("< one.rsf sfhpas load=a.model > part.rsf", "d1=0.002", "d1=0.004")
    refused("< z.rsf sfhpas load=a.model save=a.model > part.rsf", "input")
    refused("< z.rsf sfhpas > part.rsf", "x=")
