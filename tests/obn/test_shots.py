"""Each shot is tested against the node's model, and what differs is named, and mended or set aside."""

import functools
import os
import warnings

import numpy as np
import pytest
from nodes_as_they_lie import CLEAN, NODE, TIME, delayed, measured
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from spoiling import WAYS, named, random_stretch, spoilt
from support import DT, carpet, elastic_cable, gained, receivers, snr

from obnshear import ObnshearWarning, subtract

pytestmark = pytest.mark.slow
SHAPE = NODE["z"].shape[:2]


def cleaned(node):
    return subtract(node["z"], dt=DT, **{name: node[name] for name in ("x", "y", "p", "sx", "sy")}).signal


sound = functools.cache(lambda: cleaned(NODE))


def score(result, shots=...):
    return snr(gained(NODE["truth"][shots]), gained(result[shots]))


@pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("SPOILT_NODES", len(WAYS)))))
def test_a_spoilt_stretch_is_named_and_costs_the_other_shots_under_a_decibel(seed):
    way, names = WAYS[seed % len(WAYS)], ("pzxy", "p", "z", "zxy", "xy")[seed % 5]
    rng = np.random.default_rng(seed)
    shots = random_stretch(SHAPE, rng)
    node = spoilt(NODE, shots, way, names, rng)
    record = measured(node)
    found = named(record, SHAPE)
    assert (found & shots).sum() > 0.8 * shots.sum() and (found & ~shots).sum() <= 0.1 * shots.sum()
    # What cannot be mended leaves a hole, which is compared with the same traces dead.
    is_lost = any(each.get("action") == "set aside" for each in record["misfits"])
    best = cleaned(NODE | {name: NODE[name] * ~shots[..., None] for name in names}) if is_lost else sound()
    assert score(cleaned(node), ~shots) > score(best, ~shots) - 1


def test_a_stretch_is_cleaned_and_comes_back_with_its_own_clock_gain_and_sign():
    def changed(data):
        return np.concatenate([data[:9], -0.4 * np.pad(data[9:], ((0, 0), (0, 0), (8, 0)))[..., :400]])

    with pytest.warns(
        ObnshearWarning, match=r"128 shots \(lines 10 to 13\).* 32 ms late.* 0.(4|3[89]).*reversed.*allowed for"
    ):
        result = cleaned(NODE | {name: changed(NODE[name]) for name in "zxyp"})
    assert snr(*(gained(each[9:]) for each in (changed(NODE["truth"]), result))) > score(sound(), np.s_[9:]) - 1


@pytest.mark.parametrize(
    "make",
    [
        lambda: NODE,
        lambda: CLEAN,
        lambda: carpet(nt=250, ns=48, nl=7, dl=150.0),
        lambda: carpet(nl=1, ns=64, ds=12.0, nt=500, fmax=60.0, zs=5.0, depth=60.0, seed=60),
        lambda: carpet(depth=30.0, nl=9, ns=20, tilt=20.0, geophone=10.0),
        lambda: {name: each[0] for name, each in receivers(3, 25.0).items()},
        elastic_cable,
    ],
)
def test_a_sound_node_draws_no_warning(make):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ObnshearWarning)
        assert "misfits" not in measured(make())


def test_a_drifting_clock_is_named_and_does_not_move_the_node():
    with pytest.warns(ObnshearWarning, match=r"steadily (3[89]|4[012]) ms later"):
        found = measured(NODE | {name: delayed(NODE[name], np.linspace(0, 0.04, 13)[:, None]) for name in "zxyp"})
    assert (found["shift_x"], found["shift_y"]) == pytest.approx((0, 0), abs=4)


def test_hum_is_named_and_stays_and_the_rest_is_cleaned():
    phases = np.random.default_rng(0).uniform(0, 7, (*SHAPE, 1))
    hum = {name: NODE[name].std() * np.sin(2 * np.pi * 49.8 * TIME + phases + ord(name)) for name in "zxyp"}
    with pytest.warns(ObnshearWarning, match=r"P, Z, X and Y hum at 49.[789] Hz"):
        result = cleaned(NODE | {name: NODE[name] + each for name, each in hum.items()})
    assert score(result - hum["z"]) > score(sound()) - 1


def agc(data):
    return data / np.sqrt(uniform_filter1d(np.square(data, dtype=float), 100) + 1e-6 * data.var())


def rounded_clipping(data):
    return gaussian_filter1d(data.clip(-0.3 * data.max(), 0.3 * data.max()), 1)


@pytest.mark.parametrize("change,words", [(agc, "as after an AGC"), (rounded_clipping, "as when a sensor clips")])
def test_what_has_flattened_the_amplitudes_is_named(change, words):
    with pytest.warns(ObnshearWarning) as said:
        found = measured(NODE | {name: change(NODE[name]) for name in "zxyp"})
    assert any(words in str(each.message) for each in said) and any(words in each["what"] for each in found["misfits"])


def test_clean_z_under_half_a_spread_is_kept():
    half = {name: CLEAN[name] * (CLEAN["sx"] > 0)[..., None] for name in "zxyp"}
    assert snr(half["z"], cleaned(CLEAN | half)) > 40
