"""What is said, and what is left alone, when the model of a node does not fit."""

import re

import numpy as np
import pytest
from nodes_as_they_lie import CLEAN, NODE, TIME, delayed, measured, upgoing
from support import DT, amplitude, carpet, gained, snr

from obnshear import ObnshearWarning, UpDownSettings, subtract, updown


def scattered_in_time():
    dithers = np.random.default_rng(0).uniform(0, 1, (13, 32))
    return {name: delayed(CLEAN[name], dithers) for name in "zp"}


def muted():
    late = np.hypot(np.hypot(CLEAN["sx"], CLEAN["sy"]), 2.2 * 150)[..., None] / 1500 < TIME
    return {name: CLEAN[name] * late for name in "zp"}


@pytest.mark.parametrize(
    "changes,words",
    [
        (
            lambda: {name: delayed(CLEAN[name], 0.1 - np.hypot(CLEAN["sx"], CLEAN["sy"]) / 6000) for name in "zp"},
            r"reduced time.*\([56]\.\d km/s",
        ),
        (lambda: {name: CLEAN[name] / 0.3048 for name in ("sx", "sy")}, "feet"),
        (lambda: {"dt": DT / 1000}, "time unit"),
        (scattered_in_time, "held-out shots.*blending"),
        (muted, "no direct wave"),
        (lambda: {"sy": CLEAN["sy"] + 5000}, "no direct wave"),
        (lambda: {"p": np.random.default_rng(0).normal(size=CLEAN["p"].shape)}, r"only \d+ of \d+ held-out shots$"),
    ],
)
@pytest.mark.slow
def test_a_model_that_does_not_fit_says_what_was_seen(changes, words):
    with pytest.warns(ObnshearWarning) as said:
        found = measured(CLEAN, "p", **changes())
    assert found["position_doubt"] in str(said[0].message) and not {"shift_x", "time_zero"} & found.keys()
    assert re.search(words, found["position_doubt"])
    # The reflections may still give the depth, but never a wrong one.
    assert found.get("water_depth", 150) == pytest.approx(150, abs=3 * found.get("water_depth_error", 0))
    assert ("water_depth" in found) == (found["calibrated_on"] == "the sea-surface echo")


@pytest.mark.slow
def test_nothing_is_removed_on_a_calibration_in_doubt():
    deep = carpet(depth=700.0, nt=300)
    z, where = (
        deep["truth"] * (1 + 20 * TIME[:300] ** 4),
        {"dt": DT, "sx": deep["sx"], "sy": deep["sy"], "p": deep["p"]},
    )
    with pytest.warns(ObnshearWarning, match="cannot calibrate.*ends before the first water-layer multiple"):
        assert not updown(z, **where).noise.any()
    with pytest.warns(ObnshearWarning, match="lambda= may take signal"):
        assert updown(z, **where, settings=UpDownSettings(lam=1.3)).noise.any()


def test_known_units_say_their_polarity_and_notice_segs():
    assert "P positive in compression" in upgoing(CLEAN, calib=False).report
    with pytest.warns(ObnshearWarning, match="SEG's polarity"):
        upgoing(CLEAN | {"p": -CLEAN["p"]}, calib=False)


@pytest.mark.slow
def test_the_scattering_filter_needs_a_calibration_and_works_under_loud_noise():
    loud = NODE | {"z": NODE["truth"] + 6 * (NODE["z"] - NODE["truth"])}
    inputs = {name: loud[name] for name in ("x", "y", "p", "sx", "sy")}
    result = subtract(loud["z"], dt=DT, **inputs)
    assert re.search(r"scattering filter is applied at [1-9]", result.report)
    assert snr(gained(NODE["truth"]), gained(result.signal)) > snr(gained(NODE["truth"]), gained(loud["z"])) + 3
    assert amplitude(gained(NODE["truth"]), gained(result.signal)) > 0.8
    with pytest.warns(ObnshearWarning) as said:
        updown(NODE["z"], dt=DT, **inputs | {"p": -NODE["p"]}, settings=UpDownSettings(calib=False))
    assert "no scattering filter, since calib=n" in str(said[0].message)


def test_sfjsr_says_when_the_hydrophone_cannot_guide_it():
    hiss = np.random.default_rng(0).normal(size=NODE["p"].shape[1:])
    with pytest.warns(ObnshearWarning) as said:
        assert not updown(NODE["z"][6], p=hiss, dt=DT, dx=37.5).noise.any()
    assert any("unlike Z; Z is not denoised" in str(each.message) for each in said)
