import os
import subprocess

import numpy as np
import pytest
import torch
from skimage.metrics import structural_similarity
from support import DT, read, refused, ricker, shell, snr

from obnshear import MrnSettings, MssaSettings, ObnshearError, ObnshearWarning, apply_model, mssa, train_mrn
from obnshear.cube.pairs import recorrupted
from obnshear.cube.zones import Zones, select_zones, split_axis, zone_ssim
from obnshear.io import volumes
from obnshear.io.reader import RsfReader


def planes(shape, dips=((0.1, 0.5), (-0.2, -0.4))):
    """Dips are samples a line and samples a trace."""
    y, x, t = np.meshgrid(*(np.arange(size) - size // 2 for size in shape), indexing="ij")
    events = (ricker(DT * (t - 14 * (n - 0.5) - p * y - q * x), 25) for n, (p, q) in enumerate(dips))
    return sum(events)


def noisy(clean, level=1.0):
    return clean + level * clean.std() * np.random.default_rng(0).standard_normal(clean.shape)


CLEAN = planes((34, 34, 64))


def test_the_split_follows_the_gentler_dip():
    assert split_axis([noisy(CLEAN)]) == 0 and split_axis([noisy(CLEAN).swapaxes(0, 1)]) == 1


def test_zone_ssim_is_scikit_images_for_one_window():
    a, b = np.random.default_rng(0).normal(0.1, 1, (2, 7, 7, 7))
    expected = structural_similarity(a, a + b, data_range=6, use_sample_covariance=False)
    assert float(zone_ssim(*(torch.tensor(each).reshape(1, -1) for each in (a, a + b)))) == pytest.approx(expected)


def test_kept_zones_are_unlike_and_selection_ends_when_few_pass():
    flat = np.broadcast_to(np.sin(np.arange(400) * np.pi / 4), (60, 60, 400))
    with pytest.warns(ObnshearWarning, match="ssim="):
        zones = select_zones([flat], 0, MrnSettings(nzone=30)).data.flatten(1)
    assert 1 < len(zones) < 8 and (zone_ssim(zones, zones).triu(1) <= 0.4).all()
    assert len(select_zones([flat], 0, MrnSettings(nzone=30, select="random")).data) == 30


def test_noise_goes_and_dipping_events_stay_in_place():
    clean = planes((34, 34, 64), ((0.6, 0.8), (0.5, -0.9)))
    model = train_mrn(noisy(clean), dt=DT, settings=MrnSettings(niter=300, width=8, refine=2))
    result = apply_model(model, noisy(clean), dt=DT).signal
    assert snr(clean, result) > 9
    for slope in np.gradient(clean, axis=(0, 1)):
        assert abs(((result - clean) * slope).sum() / (slope**2).sum()) < 0.05  # the shift, in traces


@pytest.mark.parametrize("shape", [(1, 21, 45), (21, 1, 45), (2, 7, 9), (5, 4, 1), (2, 3, 5, 17)])
def test_thin_odd_and_partly_dead_cubes(shape):
    data = np.random.default_rng(0).normal(size=shape)
    data[..., 0, 0, :] = 0
    model = train_mrn(data, dt=DT, settings=MrnSettings(niter=18, width=2, nzone=8, refine=1))
    for result in (apply_model(model, data, dt=DT), mssa(data, dt=DT)):
        assert np.allclose(result.signal + result.noise, data, atol=1e-5) and not result.signal[..., 0, 0, :].any()


def test_a_dead_cube_cannot_be_trained_on():
    with pytest.raises(ObnshearError, match="dead"):
        train_mrn(0 * CLEAN, dt=DT)


def test_mssa_keeps_as_many_plane_waves_as_its_rank():
    clean, whole = planes((9, 12, 128)), {"window1": 1.0, "damping": 0.0}
    assert snr(clean, mssa(clean, dt=DT, settings=MssaSettings(rank=2, **whole)).signal) > 60
    assert snr(clean, mssa(clean, dt=DT, settings=MssaSettings(rank=1, **whole)).signal) < 15
    assert snr(CLEAN, mssa(noisy(CLEAN), dt=DT).signal) > 14


@pytest.mark.skipif("PYDRR_PYTHON" not in os.environ, reason="PYDRR_PYTHON does not name a Python that has pydrr")
def test_mssa_agrees_with_pydrr():
    data = noisy(planes((9, 12, 60)))
    np.save("in.npy", data.T)
    code = "import numpy, pydrr; numpy.save('out.npy', pydrr.drr3d(numpy.load('in.npy'), 0, 125, 0.004, 2, 3, 0))"
    subprocess.run([os.environ["PYDRR_PYTHON"], "-c", code], check=True)
    assert snr(np.load("out.npy").T, mssa(data, dt=DT, settings=MssaSettings(rank=2, window1=1.0)).signal) > 60


@pytest.mark.parametrize("form", ["native", "ascii"])
def test_volumes_on_disk_read_as_in_memory(form, monkeypatch):
    monkeypatch.setattr(volumes, "IN_MEMORY_SAMPLES", 0)
    data = np.arange(60, dtype="f4").reshape(3, 4, 5)
    data.tofile("a.bin", sep=" " * (form == "ascii"))
    with open("a.rsf", "w") as header:
        header.write(f"n1=5 n2=4 n3=3 data_format={form}_float in=a.bin")
    reader = RsfReader("a.rsf")
    volume = reader.volume(".")
    assert isinstance(volume, volumes.DiskVolume) and sorted(os.listdir()) == ["a.bin", "a.rsf"]
    assert np.array_equal(volume[:, 2, 1:], data[:, 2, 1:]) and np.array_equal(reader.read_gather(), data[0])


def test_programs():
    shell("sfobnmodel physics=convolution nt=48 ns=20 nr=18 freq=30 | sfobnmix gauss=1 > a.rsf")
    done = shell("cat a.rsf | sfmrn niter=3 width=2 nzone=9 save=a.model noise=n.rsf verb=y > b.rsf")
    assert all(word in done.stderr for word in ("preparation", "training", "processing", "samples a second"))
    shell("< a.rsf sfmrn load=a.model > c.rsf")
    assert np.array_equal(read("b.rsf"), read("c.rsf")) and snr(read("a.rsf"), read("b.rsf") + read("n.rsf")) > 100
    shell("< a.rsf sfmrn select=random zone=32 niter=3 width=2 nzone=9 > c.rsf && < a.rsf sfmssa > d.rsf")
    assert read("c.rsf").any() and snr(mssa(read("a.rsf"), dt=DT).signal, read("d.rsf")) > 80
    refused("< a.rsf sfmrn zone=32 save=b.model > c.rsf", "save=")


def test_recorruption_ranks_denoisers_by_their_true_error():
    data = torch.tensor(noisy(CLEAN, 0.2), dtype=torch.float32)[None]
    truth = torch.tensor(CLEAN, dtype=torch.float32)[None]
    source, label, _ = recorrupted(Zones(data, torch.zeros(1, 34, 34, 1, dtype=torch.bool)), truth, 1).unbind(1)
    judged, true = ([((gain * source - each) ** 2).mean() for gain in (1.0, 0.7)] for each in (label, truth))
    assert float(judged[1] - judged[0]) == pytest.approx(float(true[1] - true[0]), rel=0.15)
