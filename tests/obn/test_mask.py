"""The mask over a 3-D earth, on carpets as they are sailed, and on flawed records."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from in_process import run
from support import DT, carpet, gained, hyperbolas, rocked, snr, write

from obnshear import ObnshearWarning, SubtractSettings, subtract, updown
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.obn.noise.mask.ghosted import Ghosted
from obnshear.obn.noise.mask.prediction import unpredicted
from obnshear.obn.noise.mask.variances import Features, fit_weights
from obnshear.obn.operators.ghost import ghosts_by_rays
from obnshear.obn.operators.rays import Rays
from obnshear.obn.tiles import Tiles
from obnshear.qc.guided import by_hydrophone
from obnshear.transforms.tilefk import product, to_shots, to_wavenumbers

pytestmark = pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")


def earth(**changes):
    return carpet(**{"physics": "born", "fmax": 35.0, "depth": 200.0, "geophone": 10.0, "dip": 14.0, **changes})


def cleaned(node, components="xyp", settings=None, **changes):
    data = node | changes
    return subtract(data["z"], dt=DT, settings=settings, **{name: data[name] for name in (*components, "sx", "sy")})


usual = functools.cache(lambda: cleaned(earth()).signal)
by_ratio = functools.cache(lambda: cleaned(earth(), "p", SubtractSettings(method="ratio")).signal)


def improvement(node, result):
    return snr(gained(node["truth"]), gained(result)) - snr(gained(node["truth"]), gained(node["z"]))


def amplitudes(node, result):
    gates = zip(*(np.array_split(gained(each), 4, -1) for each in (node["truth"], result)), strict=True)
    return [(a * b).sum() / (a * a).sum() for a, b in gates]


@pytest.mark.slow
def test_noise_goes_over_dips_and_the_signal_stays():
    assert improvement(earth(), usual()) > 5 and amplitudes(earth(), usual()) == pytest.approx([1] * 4, abs=0.12)


@pytest.mark.slow
def test_the_default_beats_the_ratio_method_and_sfjsr_uses_it():
    node = earth()
    ratio, alone = by_ratio(), cleaned(node, "p").signal
    assert 2 < improvement(node, ratio) < improvement(node, alone) < improvement(node, usual())
    assert min(amplitudes(node, ratio)) < min(amplitudes(node, alone)) - 0.1
    assert snr(alone, updown(node["z"], dt=DT, p=node["p"], sx=node["sx"], sy=node["sy"]).signal) > 60


@pytest.mark.parametrize("components", ["xyp", "p"])
@pytest.mark.slow
def test_clean_z_is_unchanged_though_the_horizontals_hold_shear(components):
    assert not cleaned(earth(), components, z=earth()["truth"]).noise.any()


@pytest.mark.slow
def test_a_carpet_with_a_gap_infill_and_lines_in_pieces():
    node = earth()
    # Line 3 is missing, line 6 is shot twice, line 8 comes in halves, and every other one is sailed backwards.
    order, live = [12, 0, 1, 2, 8, 4, 5, 6, 6, 7, 8, 9, 10, 11], np.ones((14, 32, 1), bool)
    live[4, 16:] = live[10, :16] = False
    sailed = {name: each[order] * (live if each.ndim == 3 else 1) for name, each in node.items()}
    for each in sailed.values():
        each[::2] = each[::2, ::-1]
    assert improvement(sailed, cleaned(sailed).signal) > max(4, improvement(node, usual()) - 1.5)


@pytest.mark.parametrize(
    "survey",
    [
        {"depth": 1500.0, "nt": 420, "dt": 0.008, "fmax": 20.0, "ns": 16, "nl": 7, "ds": 50.0},
        {"depth": 25.0, "nt": 250, "ns": 20, "nl": 9},
        {"s0": 9400.0, "ns": 12, "nl": 4, "ds": 25.0, "nt": 480, "dt": 0.016, "fmax": 8.0},
    ],
    ids=["deep", "shallow", "far"],
)
@pytest.mark.slow
def test_other_surveys_are_never_harmed(survey):
    node, dt = earth(**survey), survey.get("dt", DT)
    inputs = {name: node[name] for name in ("x", "y", "p", "sx", "sy")}
    result = subtract(node["z"], dt=dt, **inputs).signal
    assert improvement(node, result) >= 0
    assert snr(node["truth"], subtract(node["truth"], dt=dt, **inputs).signal) > 40


@pytest.mark.parametrize("depth", [600.0, 1200.0])
@pytest.mark.slow
def test_clean_z_is_kept_where_deep_multiples_cross_the_primaries(depth):
    node = earth(depth=depth, nt=500, dt=0.008, fmax=25.0, ns=32, nl=9, ds=50.0)
    result = subtract(node["truth"], dt=0.008, **{name: node[name] for name in ("x", "y", "p", "sx", "sy")})
    assert snr(gained(node["truth"]), gained(result.signal)) > 35


@pytest.mark.parametrize("gain,where", [(0.3, np.s_[4:9, 8:24]), (0.4, np.s_[:8]), (3.0, np.s_[6, 10:])])
@pytest.mark.slow
def test_a_stretch_of_hydrophone_at_another_gain_takes_no_signal(gain, where):
    p = earth()["p"].copy()
    p[where] *= gain
    with pytest.warns(ObnshearWarning, match="the first arrival on P is .* times as strong"):
        assert snr(earth()["truth"], cleaned(earth(), "p", z=earth()["truth"], p=p).signal) > 55
    with pytest.warns(ObnshearWarning, match="P is not used on"):
        result = subtract(
            earth()["truth"][6], p=earth()["p"][6] * np.where(np.arange(len(p[6])) < 9, gain, 1)[:, None], dt=DT
        )
    assert snr(earth()["truth"][6], result.signal) > 30


@pytest.mark.slow
def test_the_same_on_a_line():
    line = {name: each[0] for name, each in earth(nl=1, ns=96, ds=12.0).items()}
    p = line["p"] * np.where(abs(np.arange(96) - 40) < 15, 0.2, 1)[:, None]
    result = subtract(line["truth"], dt=DT, dx=12.0, p=p)
    assert "P is not used on 29 traces" in result.report and not result.noise.any()


@pytest.mark.parametrize("shots", [np.s_[48:], np.s_[:30]])
@pytest.mark.slow
def test_the_horizontals_p_waves_are_no_leak_on_a_one_sided_line(shots):
    line = {name: each[0, shots] for name, each in carpet(nl=1, ns=96, ds=12.0, scatter=0.0).items()}
    assert not subtract(line["z"], dt=DT, x=line["x"], y=line["y"]).noise.any()


def test_clipped_horizontals_do_not_teach_the_leak_filter():
    signal, x, y = hyperbolas(0, (1600, 3000), 25), *(hyperbolas(seed, (400, 900), 15, count=40) for seed in (1, 2))
    x[:16, :150] *= 6
    z, limit = signal + rocked({"x": x, "y": y, "truth": signal}), 1.01 * np.abs(x[16:]).max()
    result = subtract(z, dt=DT, x=x.clip(-limit, limit), y=y)
    assert "clipped samples of X" in result.report and snr(signal[16:], result.signal[16:]) > 30
    assert snr(signal[:16], result.signal[:16]) > snr(signal[:16], z[:16])


@pytest.mark.parametrize("case", ["default", "ratio", "halved", "untouched"])
@pytest.mark.slow
def test_the_estimates_without_truth_follow_the_true_figures(case):
    node = earth()
    results = {"default": usual, "ratio": by_ratio, "halved": lambda: node["truth"] / 2, "untouched": lambda: node["z"]}
    output = results[case]()
    for name in ("z", "p", "truth", "sx", "sy"):
        write(f"{name}.rsf", node[name].reshape(13, 32, -1))
    write("out.rsf", output)
    run("sfobnqc input=z.rsf p=p.rsf truth=truth.rsf sx=sx.rsf sy=sy.rsf format=json", "out.rsf", "qc.json")
    (row,) = json.loads(Path("qc.json").read_text())
    assert row["signal_kept"] == pytest.approx(row["signal_kept_true"], abs=min(10, 3 * row["signal_kept_error"]))
    assert row["noise_removed"] == pytest.approx(row["noise_removed_true"], abs=15)
    assert case != "halved" or row["signal_kept_true"] == pytest.approx(50)


def estimated(node, output, **changes):
    versions = {"z": output, "input": node["z"], "p": node["p"], "truth": node["truth"]} | changes
    return by_hydrophone(ReceiverGather(versions, DT, Geometry(node["sx"], node["sy"])), NodeModel())


@pytest.mark.slow
def test_the_signal_kept_sees_a_loss_at_far_offsets_and_of_what_p_does_not_predict():
    node = earth(nl=1, ns=160, ds=20.0, nt=700)
    far = 1 - 0.8 * (np.abs(node["sx"]) > 330)[..., None]
    found = estimated(node, node["z"] * far)
    assert found["signal_kept_true"] < 85 and found["signal_kept"] == pytest.approx(found["signal_kept_true"], abs=8)
    mild, harsh = (estimated(node, cleaned(node, "p", SubtractSettings(strength=each)).signal) for each in (0.5, 8))
    said, true = (mild[key] - harsh[key] for key in ("signal_kept", "signal_kept_true"))
    assert said == pytest.approx(true, abs=4)


@pytest.mark.slow
def test_refractions_and_grazing_waves_are_not_taken_for_noise():
    node = earth(s0=-500.0, ns=160, ds=50.0, nl=5, dt=0.008, nt=700, fmax=25.0)
    where = {name: node[name] for name in ("p", "sx", "sy")}
    assert not subtract(node["truth"], dt=0.008, **where).noise.any()
    removed = subtract(node["z"], dt=0.008, **where).noise
    early = 0.008 * np.arange(700) < np.hypot(node["sx"], node["sy"])[..., None] / 1500
    assert removed.any() and np.abs(removed[early]).max() < 1e-3 * np.abs(removed).max()


# The parts, against independent answers.


def test_tiles_give_back_what_they_are_given():
    node = earth()
    gather = ReceiverGather({name: node[name] for name in "zp"}, DT, Geometry(node["sx"], node["sy"]))
    back = np.zeros_like(node["z"])
    Tiles(gather, NodeModel(water_depth=200.0), ["z", "p"]).write(back, lambda tile: tile["z"])
    late = DT * np.arange(400) > np.hypot(np.hypot(node["sx"], node["sy"]), 200)[..., None] / 1500 + 0.12
    assert snr(gained(node["z"] * late), gained(back * late)) > 18


@pytest.mark.parametrize("interval,shots", [(6.0, 64), (12.5, 64), (20.0, 40), (25.0, 32), (50.0, 32)])
def test_a_lines_tiles_span_800_m_as_far_as_their_size_allows(interval, shots):
    line = hyperbolas(0, (1600, 3000), 25, (128, 100))[None]
    (tile, *_) = Tiles(ReceiverGather({"z": line, "p": line}, DT, dx=interval), NodeModel(), ["z", "p"]).sample()
    assert tile["z"].shape[2] == shots


def test_the_wavenumber_transform_has_an_adjoint():
    generator = torch.Generator().manual_seed(0)
    tile = torch.randn(5, 8, 3, 4, dtype=torch.complex64, generator=generator)
    other, tapers = torch.randn(2, 5, 8, 3, 4, generator=generator), (torch.linspace(0, 1, 5), torch.linspace(1, 2, 8))
    expected = np.fft.fft2(tile.numpy() * np.outer(*tapers)[..., None, None], axes=(0, 1), norm="ortho")
    assert np.allclose(torch.complex(*to_wavenumbers(tile, tapers)), expected, atol=1e-5)
    forward, back = (to_wavenumbers(tile, tapers) * other).sum(), (tile * to_shots(other, tapers).conj()).sum().real
    assert float(forward) == pytest.approx(float(back), rel=1e-4)


def test_a_combination_of_the_columns_is_predicted_and_nothing_else():
    generator = torch.Generator().manual_seed(0)
    *columns, other = torch.randn(4, 2, 12, 12, 9, 8, generator=generator)
    factors = torch.randn(3, 2, 1, 1, 1, 1, generator=generator)
    made = sum(product(factor, column) for factor, column in zip(factors, columns, strict=True))
    nothing, most = unpredicted([made, other], columns, None, (3.5, 2, 2), 1e-9)
    assert nothing.abs().max() < 1e-4 and most.square().mean() > 0.9


@pytest.mark.parametrize("share", [0.0, 0.5])
def test_known_variances_are_found(share):
    torch.manual_seed(0)
    of_signal, of_noise, useless = torch.randn(3, 8, 8, 200, 6).mul(1.5).exp()
    residual = (0.6 * of_signal + share * of_noise) * torch.empty_like(of_signal).exponential_()
    features = Features(residual, 1.5 * of_signal, [of_signal], [of_noise, useless], torch.rand(8, 8, 1, 6))
    signal, noise = fit_weights([features]).variances(features)
    assert float(signal.sum() / of_signal.sum()) == pytest.approx(0.6, abs=0.06)
    assert float(noise.sum() / of_noise.sum()) == pytest.approx(share, abs=0.06)


@pytest.mark.parametrize("hertz", [5.0, 12.5, 20.0, 24.0])
def test_the_ghosts_factors_are_those_of_a_vertical_wave(hertz):
    ghost = np.exp(-2j * np.pi * hertz * 0.04)
    found = Ghosted.of(torch.zeros(1), torch.tensor([hertz]), 0.04, 0.0, 1.0)
    assert [float(found.on_p), float(found.on_z)] == pytest.approx(
        abs(1 + ghost * np.array([-1, 1])) ** 2 / 2, abs=0.01
    )
    assert -1j * float(found.quadrature) == pytest.approx((1 + ghost) / (1 - ghost), rel=0.08, abs=0.01)


def test_the_rough_ghost_moves_a_wave_in_water_two_depths_either_way():
    offsets, time = np.array([0.0, 100.0, 200.0]), DT * np.arange(200)

    def wave(height):
        distance = np.hypot(offsets, height)[:, None]
        return np.exp(-((60 * (time - distance / 1500)) ** 2)) / distance

    given, rays = torch.tensor(wave(300.0)).float(), Rays(100.0, 1500.0, 0.0)
    later, earlier = ghosts_by_rays(given, DT, rays, torch.tensor(offsets).float())
    assert snr(wave(500.0)[0], later[0].numpy()) > 20 and snr(wave(100.0)[0], earlier[0].numpy()) > 15
    assert np.abs(later.numpy().argmax(1) - wave(500.0).argmax(1)).max() <= 1


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.integers(1, 8), st.integers(2, 30), st.floats(0, 60), st.floats(0, 6.3))
def test_every_live_shot_gets_one_cell_and_keeps_its_order(seed, lines, shots, wander, bearing):
    rng = np.random.default_rng(seed)
    places = 25 * np.arange(shots) + 50j * rng.permutation(lines)[:, None] + wander * rng.normal(size=(lines, shots))
    places, live = places * np.exp(1j * bearing), rng.random((lines, shots)) > 0.2
    live[0, 0] = True
    layout = Geometry(places.real, places.imag).layout(live)
    grid = layout.binned(live, 5)
    assert sorted(grid[grid >= 0]) == list(np.flatnonzero(live)) and grid.shape[1] <= 6 * live.sum()
    assert all((np.diff(layout.along.flat[row[row >= 0]]) >= 0).all() for row in grid)
