"""Calibration from the reflections: in shallow water, on lines, and without a usable direct wave."""

import json
from pathlib import Path

import numpy as np
import pytest
from in_process import run
from support import DT, amplitude, carpet, gained, read, snr, write

from obnshear import SubtractSettings, UpDownSettings, calibrate, subtract, updown
from obnshear.obn.geometry import Geometry
from obnshear.synth.modelling import Survey
from obnshear.synth.settings import ModelSettings

pytestmark = pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
GAIN, TIME = 1.5e6, DT * np.arange(500)


def line(depth, seed=0, noise=1.0, **changes):
    node = carpet(nl=1, ns=64, ds=12.0, nt=500, fmax=60.0, zs=5.0, depth=float(depth), seed=seed, **changes)
    node = {name: each[0] for name, each in node.items()}
    return node | {"z": node["truth"] + noise * (node["z"] - node["truth"])}


def measured(node, positions=True, change=lambda data: data):
    where = {"sx": node["sx"], "sy": node["sy"]} if positions else {"dx": 12.0}
    return calibrate(change(node["z"]), p=change(node["p"]), dt=DT, **where)[0]


@pytest.mark.parametrize("depth", [15, 30, 60])
@pytest.mark.parametrize("spread", ["carpet", "line", "traces"])
@pytest.mark.slow
def test_depth_and_gain_in_shallow_water(depth, spread):
    node = carpet(depth=float(depth), nl=9, ns=20) if spread == "carpet" else line(depth, seed=depth, noise=0.5)
    found = measured(node, spread != "traces")
    assert found["water_depth"] == pytest.approx(depth, abs=1) and found["calibration"] == pytest.approx(GAIN, rel=0.2)
    assert found["calibrated_on"] == "the sea-surface echo" and not found.get("derivative")


@pytest.mark.slow
def test_the_truth_lies_within_three_standard_errors():
    misses = []
    for seed, depth in enumerate((12, 18, 25, 35, 45, 70, 110, 160), 100):
        for noise, positions in (0.0, True), (0.4, False), (1.0, True), (1.0, False):
            found = measured(line(depth, seed, noise, geophone=10.0 * (seed % 2)), positions)
            misses += [
                (found[key] - true) / found[f"{key}_error"]
                for key, true in (("water_depth", depth), ("calibration", GAIN))
            ]
            assert not found.get("derivative")
    assert np.abs(misses).max() < 3 and np.std(misses) > 0.4  # nor are they needlessly large


def clipped(data):
    return data.clip(-0.02 * np.abs(data).max(), 0.02 * np.abs(data).max())


def muted(data):
    return data * (np.abs(12.0 * (np.arange(64) - 32))[:, None] / 1500 + 0.3 < TIME)


@pytest.mark.parametrize("change", [clipped, muted, lambda data: data * TIME**2], ids=["clipped", "muted", "t-gain"])
@pytest.mark.parametrize("positions", [True, False])
@pytest.mark.parametrize("depth", [30, 110])
@pytest.mark.slow
def test_the_first_arrivals_are_not_needed(change, positions, depth):
    found = measured(line(depth, seed=depth, noise=0.5), positions, change)
    assert found["water_depth"] == pytest.approx(depth, rel=0.03) and not found.get("derivative")
    assert found["calibration"] == pytest.approx(GAIN, rel=0.25)


@pytest.mark.slow
def test_noise_on_z_does_not_pull_the_gain():
    node, hiss = line(30, seed=30, noise=0.0), np.random.default_rng(0).normal(size=(64, 500))
    noisy = node["z"] + hiss * np.sqrt(np.convolve(np.square(node["z"]).mean(0), np.hanning(41) / 20, "same"))
    assert snr(gained(node["z"]), gained(noisy)) < 0.5
    assert measured(node | {"z": noisy})["calibration"] == pytest.approx(measured(node)["calibration"], rel=0.05)


@pytest.mark.slow
def test_noise_that_rings_on_feigns_no_t_gain():
    earth = ModelSettings(nt=450, ns=64, depth=200.0, bottom=600.0, reach=250.0, scatter=0.2, freq=12.0)
    assert measured(next(Survey(earth).gathers("zp")), False)["calibration"] == pytest.approx(GAIN, rel=0.1)


@pytest.mark.parametrize("depth", [30, 110])
@pytest.mark.slow
def test_nothing_depends_on_a_lines_azimuth(depth):
    node = line(depth, seed=depth, noise=0.5, wander=0.0)
    turns = np.exp(1j * np.radians([0, 30, 90, 200]))
    found = [
        measured(node | {"sx": (node["sx"] + 60) * each.real, "sy": (node["sx"] + 60) * each.imag}) for each in turns
    ]
    shifts = [complex(each.get("shift_x", 0), each.get("shift_y", 0)) for each in found]
    assert shifts == pytest.approx(60 * turns, abs=1.5) and "shift_y" not in found[0] and "shift_x" not in found[2]
    for key in "water_depth", "calibration":
        assert [each[key] for each in found] == pytest.approx([found[0][key]] * 4, rel=2e-3)


@pytest.mark.slow
def test_the_upgoing_field_in_shallow_water():
    node = line(30, seed=30, noise=0.0)
    result = updown(-7 * node["z"], p=node["p"], dt=DT, offsets=node["sx"], settings=UpDownSettings(lam=0))
    steep = (np.abs(node["sx"])[:, None] < 400 * TIME) * (TIME > 0.6) * TIME
    assert snr(node["up"] * steep, result.up * steep) > 20


@pytest.mark.slow
def test_offsets_stand_for_positions_in_every_program():
    node = line(60, seed=60, wander=0.0)
    for name in "zxyp":
        write(f"{name}.rsf", node[name], d2=1)
    write("h.rsf", np.abs(node["sx"])[:, None])
    run("sfobncal p=p.rsf offset=h.rsf", "z.rsf", "cal.jsonl")
    found = json.loads(Path("cal.jsonl").read_text())
    assert found["time_zero"] == pytest.approx(measured(node)["time_zero"], abs=1e-5)
    run("sfobnsub x=x.rsf y=y.rsf p=p.rsf offset=h.rsf stats=s.jsonl", "z.rsf", "out.rsf")
    result = subtract(node["z"], dt=DT, offsets=node["sx"], **{name: node[name] for name in "xyp"}).signal
    assert snr(result, read("out.rsf")) > 50
    assert snr(gained(node["truth"]), gained(result)) > snr(gained(node["truth"]), gained(node["z"])) + 2
    assert {"mask", "scattering_filter"} <= json.loads(Path("s.jsonl").read_text()).keys()


@pytest.mark.parametrize("signed", [[-30, -5, 20, 45], [-45, -20, 5, 30], [10, 20, 30], [30, 20, 10]])
def test_offsets_without_a_sign_are_unfolded(signed):
    assert Geometry.of_line(np.abs(signed)).sx.tolist() == Geometry.of_line(np.array(signed)).sx.tolist() == [signed]


@pytest.mark.parametrize("method", ["auto", "ratio"])
@pytest.mark.slow
def test_a_line_with_a_dead_hydrophone_keeps_its_signal(method):
    node = line(110, seed=110)
    inputs = {name: node[name] for name in ("x", "y", "sx", "sy")}
    result = subtract(node["z"], dt=DT, p=0 * node["p"], settings=SubtractSettings(method=method), **inputs)
    assert amplitude(gained(node["truth"]), gained(result.signal)) > 0.95 * amplitude(
        gained(node["truth"]), gained(node["z"])
    )
