"""What the user protects is not touched, whatever the method."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from in_process import run
from nodes_as_they_lie import NODE, POSITIONS, TIME, survey, tipped
from support import DT, read, refused, rocked, snr, write

from obnshear import ObnshearError, ObnshearWarning, SubtractSettings, UpDownSettings, subtract, updown

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")]
SMALL = {name: each[5:8] for name, each in tipped(NODE | {"z": NODE["z"] + rocked(NODE)}, 12, 30).items()}
OTHERS = {name: SMALL[name] for name in ("x", "y", "p", "sx", "sy")}
OFFSET, HERTZ = np.hypot(SMALL["sx"], SMALL["sy"]), np.fft.rfftfreq(400, DT)


def removed(method="auto", weight=None, **controls):
    if method == "sfjsr":
        return updown(SMALL["z"], dt=DT, weight=weight, settings=UpDownSettings(**controls), **OTHERS).noise
    settings = SubtractSettings(method=method, **controls)
    return subtract(SMALL["z"], dt=DT, weight=weight, settings=settings, **OTHERS).noise


usual = functools.cache(removed)


def power(data):
    return np.square(np.abs(np.fft.rfft(data * np.hanning(400)))).sum((0, 1))


@pytest.mark.parametrize("method", ["auto", "ls", "ratio", "sfjsr"])
def test_every_control_on_every_method(method):
    weight = np.ones_like(SMALL["z"]) * np.array([0, 1, 0.5])[:, None, None]
    table = {"strength": (0, 1, 0, 0), "times": (0.4, 0.6), "offsets": (300, 400)}
    scale = weight * np.interp(TIME, (0.4, 0.6), (0, 1)) * np.interp(OFFSET, (300, 400), (1, 0))[..., None]
    found = removed(method, weight, **table)
    assert not found[scale == 0].any() and snr(scale * usual(method), found) > 100
    share = power(removed(method, fmin=10, fmax=25)) / power(usual(method))
    assert share[(HERTZ > 15) & (HERTZ < 19)] == pytest.approx(1, abs=0.02)
    assert (share * power(usual(method)))[(HERTZ < 8) | (HERTZ > 27)].sum() < 1e-4 * power(usual(method)).sum()


def test_each_time_gets_the_result_of_its_own_strength():
    found, early, late = removed(strength=(1, 4), times=(0.6, 0.8)), np.s_[..., :150], np.s_[..., 200:]
    assert snr(usual()[early], found[early]) > 100 and snr(removed(strength=4)[late], found[late]) > 100
    assert snr(usual()[late], found[late]) < 20


@pytest.mark.parametrize(
    "controls", [{"strength": (0, 1)}, {"times": (1, 2)}, {"strength": (0, 1), "times": (2, 1)}, {"fmin": 9, "fmax": 8}]
)
def test_controls_that_make_no_sense(controls):
    with pytest.raises(ObnshearError, match="strength=|rising"):
        SubtractSettings(**controls)


def test_the_programs_take_a_weight_file_and_their_records_repeat_the_run():
    survey(NODE, o1=-0.1)
    write("w.rsf", np.ones((13, 32, 400)) * (TIME < 1.2), o1=-0.1)
    line = f"sfobnsub p=p.rsf {POSITIONS} weight=w.rsf"
    run(f"{line} strength=0,1 times=0.3,0.5 fmax=30 stats=s.jsonl", "z.rsf", "a.rsf")
    same = read("a.rsf") == NODE["z"]
    assert same[..., :100].all() and same[..., 300:].all() and same[..., 150:300].mean() < 0.2
    record = json.loads(Path("s.jsonl").read_text())
    assert record["inputs"]["weight"] == "w.rsf" and record["parameters"]["method"] == "auto"
    settings = SubtractSettings(**{key: record["parameters"][key] for key in ("strength", "times", "fmax", "seed")})
    assert (settings.strength, settings.times, settings.fmax) == ([0, 1], [0.3, 0.5], 30)
    refused(f"< z.rsf {line} weight=p.rsf > b.rsf", "expected 0 to 1")


def test_the_offsets_of_a_line_are_on_its_axis_and_the_importers_weight_is_no_file():
    for name in "zx":
        write(f"{name}.rsf", SMALL[name][2], o2=-100, d2=50)
    run("sfobnsub x=x.rsf method=ls strength=0,1 offsets=100,101 weight=n", "z.rsf", "a.rsf")
    assert (read("a.rsf") == SMALL["z"][2]).all(1).tolist() == [True] * 5 + [False] * 27


@pytest.mark.parametrize("controls", [{"fmin": 200}, {"strength": (0, 1), "times": (400, 500)}, {"strength": 0.5}])
def test_a_control_that_can_do_nothing_says_so(controls):
    with pytest.warns(ObnshearWarning, match="nothing"):
        subtract(SMALL["z"][2], dt=DT, x=SMALL["x"][2], settings=SubtractSettings(method="ls", **controls))


def test_the_deconvolution_is_quiet_where_there_is_only_noise_and_keeps_to_its_band():
    def spectrum(z, **settings):
        inputs = {name: NODE[name] for name in ("p", "sx", "sy")}
        result = updown(z, dt=DT, decon=True, settings=UpDownSettings(lam=0, calib=False, **settings), **inputs)
        return power(result.decon)

    swell = np.fft.irfft(np.fft.rfft(np.random.default_rng(0).normal(size=NODE["z"].shape)) * (HERTZ < 6))
    clean, noisy = spectrum(NODE["truth"]), spectrum(NODE["truth"] + 30 * NODE["truth"].std() * swell)
    assert noisy[HERTZ < 5].max() < clean.max()
    banded = spectrum(NODE["truth"], band=(10, 25))
    assert banded[(HERTZ < 8) | (HERTZ > 27)].sum() < 1e-3 * banded.sum()
    assert spectrum(NODE["truth"], white=100).sum() < 0.5 * clean.sum()
