"""sfradonshear vnmo= and sfhpas, on shear that is faster than water."""

import numpy as np
import pytest
import torch
from in_process import called
from scipy.ndimage import gaussian_filter1d
from support import DT, amplitude, read, refused, ricker, snr, write

from obnshear import HpasSettings, Model, ObnshearError, apply_model, radon_shear, train_hpas
from obnshear.slow.teacher import DipFilter

TIME, ALONG = DT * np.arange(750), 25.0 * (np.arange(121) - 60.3)
PAIRS = [0, 1500, 3, 3000]
BRIEF = HpasSettings(niter=400)


def events(offset, apexes, speed):
    return sum((-1) ** n * ricker(TIME - np.hypot(t0, offset[:, None] / speed(t0)), 18) for n, t0 in enumerate(apexes))


def signal(offset=ALONG):
    primaries = events(offset, np.arange(0.45, 2.9, 0.17), lambda t0: 1500 + 500 * t0)
    return primaries + events(offset, (0.03, 0.09, 0.15, 0.21), lambda _: 1500)


def converted(offset=ALONG):
    """Their apparent speed is over 1500 m/s on every trace."""
    return events(offset, (1.0, 1.21, 1.5, 1.73, 1.95), lambda _: 1200) * (np.abs(offset) < 1300)[:, None]


@pytest.mark.parametrize("vnmo", [PAIRS, "auto"])
@pytest.mark.slow
def test_converted_waves_go_and_the_signal_stays(vnmo):
    z = signal() + converted()
    plain, cut = (radon_shear(z, dt=DT, offsets=ALONG, vnmo=each).signal for each in (None, vnmo))
    assert snr(signal(), cut) > snr(signal(), plain) + 2.5 and amplitude(signal(), cut) == pytest.approx(1, abs=0.05)
    assert snr(signal(), radon_shear(signal(), dt=DT, offsets=ALONG, vnmo=vnmo).signal) > 25


def test_the_velocity_is_found_over_a_dip():
    along = ALONG[:, None]
    dipping = sum(ricker(TIME - np.hypot(t0, along / 2200) - 6e-5 * along, 18) for t0 in (1.4, 2, 2.4))
    report = radon_shear(dipping, dt=DT, offsets=ALONG, vnmo="auto").report
    assert float(report.split("vnmo=")[1].split(",")[5]) == pytest.approx(2200, rel=0.05)  # at 2 s


@pytest.mark.slow
def test_the_multiples_of_deep_water_and_refractions_are_kept():
    kept = events(ALONG, (0.4, 1.2, 2.0, 2.8), lambda _: 1500) + ricker(TIME - 0.3 - np.abs(ALONG)[:, None] / 2500, 18)
    assert snr(kept, radon_shear(kept, dt=DT, offsets=ALONG, vnmo=PAIRS).signal) > 25


@pytest.mark.slow
def test_lines_off_the_node_at_any_bearing_and_every_form_of_the_velocity():
    places = (ALONG + 1j * np.array([[0], [600]])) * np.exp(0.7j)
    truth, noise = (np.array([each(np.abs(line)) for line in places]) for each in (signal, converted))
    write("z.rsf", truth + noise)
    write("sx.rsf", places.real[..., None])
    write("sy.rsf", places.imag[..., None])
    write("v.rsf", np.linspace(1.5, 3, 31), d1=0.1)
    expected = radon_shear(truth + noise, dt=DT, sx=places.real, sy=places.imag, vnmo=PAIRS).signal
    assert snr(truth[1], expected[1]) > snr(truth[1], truth[1] + noise[1]) + 2.5
    for vnmo in "0,1500,3,3000", "v.rsf":
        called(f"< z.rsf sfradonshear sx=sx.rsf sy=sy.rsf vnmo={vnmo} > out.rsf")
        assert snr(expected, read("out.rsf")) > 50


def test_bad_velocities_and_dead_gathers():
    write("z.rsf", np.zeros((3, 8, 40)))
    write("v.rsf", np.full((2, 5), 2000))
    causes = {"1,2,3": "pairs", "2,2000,1,1800": "rise", "50": "m/s", "v.rsf": "each of 3", "1,,": "commas"}
    for vnmo, cause in causes.items():
        refused(f"< z.rsf sfradonshear vnmo={vnmo} > out.rsf", "vnmo", cause)
    refused("< z.rsf sfradonshear vnmo=auto kind=parabolic > out.rsf", "kind=linear")
    called("< z.rsf sfradonshear vnmo=auto model=m.rsf > out.rsf")
    assert not read("out.rsf").any()
    with pytest.raises(ObnshearError, match="auto"):
        radon_shear(np.ones((4, 8)), dt=DT, offsets=np.arange(4), vnmo="fast")


def node(offset=ALONG, lag=9):
    """Z's signal, its noise, which rings after the converted waves, and the horizontals, which hold P waves too."""
    p_waves, shear = signal(offset), converted(offset)
    x = 2 * shear + p_waves * offset[:, None] / 5000
    return p_waves, 0.7 * np.roll(shear, lag, -1) - 0.5 * np.roll(shear, 4 * lag, -1), x, 0.3 * np.roll(x, 5, -1)


@pytest.mark.slow
def test_hpas_beats_the_cut_by_moveout_and_carries_over_to_another_receiver():
    truth, noise, x, y = node()
    model = train_hpas(truth + noise, dt=DT, offsets=ALONG, x=x, y=y, settings=BRIEF)
    cleaned = apply_model(model, truth + noise, dt=DT, offsets=ALONG, x=x, y=y).signal
    cut = radon_shear(truth + noise, dt=DT, offsets=ALONG, vnmo="auto").signal
    assert snr(truth, cleaned) > snr(truth, cut) + 2 and amplitude(truth, cleaned) == pytest.approx(1, abs=0.05)
    assert snr(truth, apply_model(model, truth, dt=DT, offsets=ALONG, x=x, y=y).signal) > 30

    truth, noise, x, y = node(along := ALONG + 200, lag=14)
    given = {"dt": DT, "offsets": along, "x": x, "y": y}
    own = apply_model(train_hpas(truth + noise, **given, settings=BRIEF), truth + noise, **given).signal
    assert snr(truth, apply_model(model, truth + noise, **given).signal) > snr(truth, own) - 1
    assert snr(truth, apply_model(model, truth + noise, dt=DT).signal) > snr(truth, truth + noise) + 2


@pytest.mark.slow
def test_hpas_on_a_nodes_lines_in_any_order_and_at_any_heading():
    places = (ALONG + 1j * np.array([[0], [600]])) * np.exp(0.7j)
    truth, noise, x, y = np.stack([node(np.abs(line)) for line in places], 1)
    order = np.random.default_rng(0).permutation(len(ALONG))
    for name, each in {
        "z": truth + noise,
        "x": x,
        "y": y,
        "sx": places.real[..., None],
        "sy": places.imag[..., None],
    }.items():
        write(f"{name}.rsf", each)
    words = "x=x.rsf y=y.rsf sx=sx.rsf sy=sy.rsf"
    done = called(f"< z.rsf sfhpas {words} niter=400 save=a.model verb=y > out.rsf")
    assert (
        "converted waves" in done.stderr and snr(truth[1], read("out.rsf")[1]) > snr(truth[1], (truth + noise)[1]) + 5
    )
    assert not called(f"< z.rsf sfhpas {words} load=a.model > again.rsf").stderr
    assert np.array_equal(read("out.rsf"), read("again.rsf"))
    warnings = called("< z.rsf sfhpas load=a.model > alone.rsf").stderr
    assert "no x= or y=" in warnings and "earliest arrivals" in warnings

    turned = {"x": 0.6 * x + 0.8 * y, "y": 0.8 * x - 0.6 * y, "sx": places.real, "sy": places.imag}
    shuffled = {name: each[:, order] for name, each in turned.items()}
    result = apply_model(Model.load("a.model"), (truth + noise)[:, order], dt=DT, **shuffled).signal
    assert snr(read("out.rsf")[:, order], result) > 30


@pytest.mark.slow
@pytest.mark.parametrize("shape,live", [((1, 50), 1), ((2, 3), 2), ((5, 40), 0), ((30, 7), 30), ((13, 300), 2)])
def test_a_model_for_converted_waves_takes_any_gather(shape, live, brief_model):
    z = np.random.default_rng(0).normal(size=shape) * (np.arange(shape[0]) < live)[:, None]
    for given in {}, {"x": np.roll(z, 1, -1), "y": 0 * z, "offsets": 0 * ALONG[: shape[0]]}:
        result = apply_model(brief_model, z, dt=DT, **given)
        assert np.allclose(result.signal + result.noise, z, atol=1e-5) and not result.noise[live:].any()


@pytest.fixture(scope="module")
def brief_model():
    truth, noise, x, _ = node()
    return train_hpas(truth + noise, dt=DT, offsets=ALONG, x=x, settings=HpasSettings(niter=5))


def test_the_dip_filter_finds_a_long_delay_that_differs_between_dips():
    rng = np.random.default_rng(1)
    left, right = (
        np.array([np.roll(trace, dip * n) for n in range(48)])
        for dip, trace in zip((2, -2), rng.normal(size=(2, 900)), strict=True)
    )
    left, right = (
        torch.tensor(gaussian_filter1d(each, 2, order=2, mode="wrap"), dtype=torch.float32) for each in (left, right)
    )
    target = left.roll(12, -1) - 2 * right.roll(25, -1)
    assert snr(target.numpy(), DipFilter((left + right)[None], 16, 256).predicted(target).numpy()) > 13
