import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from in_process import called
from scipy.signal import welch
from support import DT, hyperbolas, offsets, read, refused, snr, write

from obnshear import BlindTraceSettings, Model, SwellSettings, apply_model, train_btn, train_swellnet
from obnshear.nets.bands import cutoffs_for
from obnshear.nets.blindtrace import BlindTraceNet
from obnshear.synth import streamer

SHAPE = 40, 256


def swell(seed, shape=SHAPE):
    noise = streamer.swell(shape, DT, np.random.default_rng(seed))
    return (noise / noise.std()).astype("f4")


def shot(seed):
    data = hyperbolas(seed, (1500, 3000), 20, SHAPE)
    return data / data.std()


def test_swell_is_low_and_incoherent_and_tug_travels():
    noise = swell(0, (200, 1000))
    frequency, power = welch(noise, 1 / DT)
    assert power[:, frequency < 8].sum() > 0.8 * power.sum() and abs(np.mean(noise[1:] * noise[:-1])) < 0.05
    tug = streamer.tug(offsets(60), 1000, DT, np.random.default_rng(0))
    lag = np.correlate(tug[34], tug[0], "full").argmax() - 999
    assert lag * DT == pytest.approx(34 * 12 / 1700, abs=DT)


@pytest.mark.parametrize(
    "share,keys,taken",
    [(0.4, {}, 0.4), (0.4, {"strength": 0.5}, 0.46), (0.01, {}, 0.01), (0.01, {"faint": 0.005}, 0.0)],
)
def test_a_swell_model_that_takes_a_fixed_share_is_applied_as_its_keys_say(share, keys, taken):
    model = train_swellnet(shot(0), swell(0), dt=DT, settings=SwellSettings(niter=1, width=2))
    weights = {name: 0 * each + share * (name == "shares") for name, each in model.weights.items()}
    noise = apply_model(replace(model, weights=weights, scaling={"dt": DT, **keys}), shot(1), dt=DT).noise
    assert {"strength", "faint"} < set(model.scaling) and np.allclose(noise, taken * shot(1), atol=2e-3)


@pytest.mark.parametrize("keys,views,traces", [(None, 4, 64), ({"dt": DT}, 2, 32)])
def test_a_swell_model_names_its_views_and_tiles_and_an_older_one_keeps_its_own(keys, views, traces, monkeypatch):
    model = train_swellnet(shot(0), swell(0), dt=DT, settings=SwellSettings(niter=1, width=2))
    seen = []
    monkeypatch.setattr("obnshear.nets.residual.SwellNet.forward", lambda _, tile: seen.append(tile) or 0 * tile)
    apply_model(replace(model, scaling=keys or model.scaling), swell(1, (traces, 200)), dt=DT)
    assert [tile.shape[-2] for tile in seen] == [traces] * views
    assert not any(torch.allclose(a, b) for a, b in itertools.combinations(seen, 2))
    apply_model(replace(model, scaling=keys or model.scaling), swell(1, (2 * traces, 200)), dt=DT)
    assert {tile.shape[-2] for tile in seen} == {traces}


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("traces,samples", [(2, 9), (16, 32), (33, 47)])
def test_a_trace_does_not_depend_on_itself_and_does_on_its_neighbours(traces, samples, training):
    network = BlindTraceNet(4, cutoffs_for(DT)).train(training)
    torch.nn.init.normal_(network.shares)
    data = torch.randn(2, 1, traces, samples, requires_grad=True)
    output = network(data)
    for trace in range(traces):
        (gradient,) = torch.autograd.grad(output[0, 0, trace].square().sum(), data, retain_graph=True)
        assert not gradient[0, 0, trace].any() and not gradient[1].any()
        assert all(gradient[0, 0, other].any() for other in (trace - 1, trace + 1) if 0 <= other < traces)


@pytest.fixture(scope="module")
def leak_model():
    leak = 0.3 * hyperbolas(0, (9000, 20000), 25, (90, 256))
    noisy = leak + swell(1, leak.shape) * leak.std() * 3
    return leak, noisy, train_btn(noisy, dt=DT, settings=BlindTraceSettings(niter=80, width=4))


@pytest.mark.slow
def test_leaked_signal_is_found(leak_model):
    leak, noisy, model = leak_model
    assert snr(leak, apply_model(model, noisy, dt=DT).signal) > 9


@pytest.mark.parametrize("trace", [0, 40, 63])
def test_inference_is_blind_with_its_scaling_and_tiles(leak_model, trace):
    _, noisy, model = leak_model
    changed = noisy.copy()
    changed[trace] = swell(2)[0] * noisy.std()
    before, after = (apply_model(model, each, dt=DT).signal for each in (noisy, changed))
    assert np.allclose(before[trace], after[trace], atol=1e-6) and not np.allclose(before, after, atol=1e-4)


def test_a_model_that_finds_signal_finds_next_to_nothing_in_pure_noise(leak_model):
    leak, noisy, model = leak_model
    found, invented = (apply_model(model, each, dt=DT).signal.std() for each in (noisy, noisy - leak))
    assert found > 0.7 * leak.std() and invented < 0.4 * found


@pytest.mark.slow
def test_training_on_pure_noise_finds_no_gain():
    noise = swell(3, (64, 500))
    model = train_btn(noise, dt=DT, settings=BlindTraceSettings(niter=40, width=4))
    assert snr(noise, noise - apply_model(model, noise, dt=DT).signal) > 25 and model.curve[1].min() > -0.1


@pytest.mark.slow
def test_shots_are_sorted_to_channels_and_back(leak_model):
    _, noisy, model = leak_model
    channels = np.stack([[noisy, -noisy[::-1], 2 * noisy]] * 2)
    shots = channels.swapaxes(1, 2)
    write("shots.rsf", shots)
    write("add.rsf", 3 * shots)
    model.save("a.model")
    called("cat shots.rsf | sfbtn axis=3 load=a.model add=add.rsf noise=n.rsf > out.rsf")
    signal = apply_model(model, channels, dt=DT).signal.swapaxes(1, 2)
    assert np.allclose(read("out.rsf"), signal + 3 * shots, atol=1e-5)
    assert np.allclose(read("n.rsf"), shots - signal, atol=1e-5)
    refused("< shots.rsf sfswellnet load=a.model > out.rsf", "sfbtn")
    called("< shots.rsf sfbtn axis=3 niter=2 width=2 save=b.model > out.rsf")
    assert Model.load("b.model").program == "sfbtn"


@pytest.mark.slow
def test_swell_is_removed_from_an_unseen_shot_and_clean_shots_are_kept():
    clean, records = [shot(seed) for seed in range(4)], [1e6 * swell(seed, (50, 300)) for seed in range(9)]
    model = train_swellnet(clean, records, dt=DT, settings=SwellSettings(niter=328, width=8))
    assert snr(shot(9), apply_model(model, shot(9) + 2 * swell(20), dt=DT).signal) > 7
    assert snr(shot(9), apply_model(model, shot(9), dt=DT).signal) > 17


@pytest.mark.slow
def test_swellnet_program():
    for name, data in {"shots": shot(0) + swell(0), "clean": shot(1)[:20], "records": swell(1)[:, :99]}.items():
        write(f"{name}.rsf", data)
    called(
        "< shots.rsf sfswellnet clean=clean.rsf records=records.rsf niter=30 width=4 save=a.model noise=n.rsf > a.rsf"
    )
    called("< shots.rsf sfswellnet load=a.model > b.rsf")
    assert np.array_equal(read("a.rsf"), read("b.rsf"))
    assert snr(read("shots.rsf"), read("a.rsf") + read("n.rsf")) > 100 and snr(shot(0), read("a.rsf")) > 4
    write("fine.rsf", shot(0), d1=0.002)
    refused("< fine.rsf sfswellnet load=a.model > b.rsf", "d1=0.002")
    refused("< shots.rsf sfswellnet clean=fine.rsf records=records.rsf > b.rsf", "fine.rsf", "d1=0.002")
    refused("< shots.rsf sfswellnet clean=clean.rsf > b.rsf", "records=")
