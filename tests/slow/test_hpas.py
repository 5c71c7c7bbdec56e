import numpy as np
import torch
from support import DT, hyperbolas, offsets, read, refused, shell, snr, write

from obnshear import HpasSettings, apply_model, train_hpas
from obnshear.nets.orthogonal import OrthogonalMomentum
from obnshear.slow.hpas import match_moments


def line(seed):
    signal = hyperbolas(seed, (1700, 3000), 25, (64, 300))
    leak, x = (0.6 * hyperbolas(seed + k, (450, 700), 13, (64, 300), 20) for k in (10, 20))
    return signal, signal + leak, x


SIGNAL, Z, X = line(0)


def test_equation_10():
    matched = match_moments(5 + 3 * torch.randn(40, 50), leak := 0.2 * torch.rand(40, 50))
    assert torch.allclose(torch.stack(torch.var_mean(matched)), torch.stack(torch.var_mean(leak)), rtol=1e-4)


def test_model_cleans_its_own_gather_and_another_line():
    model = train_hpas(Z, dt=DT, offsets=offsets(64), x=X, settings=HpasSettings(niter=360))
    assert snr(SIGNAL, apply_model(model, Z, dt=DT).signal) > snr(SIGNAL, Z) + 5
    signal, z, _ = line(1)
    assert snr(signal, apply_model(model, 1e9 * z, dt=DT).signal / 1e9) > snr(signal, z) + 4


def test_the_optimiser_for_data_of_real_size(monkeypatch):
    steps, step = [], OrthogonalMomentum.step
    monkeypatch.setattr(OrthogonalMomentum, "step", lambda self: steps.append(step(self)))
    signal, z, x = (np.stack(each) for each in zip(*map(line, range(6)), strict=True))
    model = train_hpas(z, dt=DT, offsets=offsets(64), x=x, settings=HpasSettings(niter=180))
    assert len(steps) == 180 and snr(signal, apply_model(model, z, dt=DT).signal) > snr(signal, z) + 7


def test_published_recipe_learns():
    settings = HpasSettings(recipe="published", niter=30, width=8, depth=4)
    model = train_hpas(Z, dt=DT, offsets=offsets(64), x=X, settings=settings)
    assert model.architecture["kind"] == "dncnn" and model.curve[0, -1] < 0.8 * model.curve[0, 0]
    assert apply_model(model, Z, dt=DT).noise.any()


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
