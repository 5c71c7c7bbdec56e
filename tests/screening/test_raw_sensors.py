"""Each method, with each flaw on each of its inputs."""

import functools
from contextlib import nullcontext

import numpy as np
import pytest
from support import DT, carpet, gained, hyperbolas, offsets, rocked, snr

import obnshear

NODE = carpet()
LINE = {name: NODE[name][6] for name in ("x", "y", "p", "truth")} | {"z": (NODE["truth"] + rocked(NODE))[6]}
FLAWED = np.isin(np.arange(32), [4, 21])[:, None]
TIME = DT * np.arange(400)


def clipped(data):
    limit = np.abs(data).max(-1, keepdims=True) / 4
    return np.where(FLAWED, data.clip(-limit, limit), data)


FLAWS = {
    "spikes": lambda data: data + 30 * abs(data).max() * FLAWED * (np.arange(400) == 300),
    "noisy traces": lambda data: data + 30 * data.std() * FLAWED * np.random.default_rng(0).normal(size=data.shape),
    "clipped samples": clipped,
    "a bias": lambda data: data + 10 * data.std(),
    "swell": lambda data: data + 10 * data.std() * np.sin(2 * TIME + np.arange(32)[:, None]),
}
SLOW = LINE["truth"] + hyperbolas(1, (400, 900), 15, (32, 400)) * LINE["truth"].std()
JOINT = obnshear.UpDownSettings(lam=1.3)
METHODS = {
    "auto": (lambda z, x: obnshear.subtract(z, dt=DT, x=x), SLOW, SLOW - LINE["truth"] + LINE["x"] / 10),
    "ls": (
        lambda z, x: obnshear.subtract(z, dt=DT, x=x, settings=obnshear.SubtractSettings(method="ls")),
        LINE["truth"] + 3 * LINE["x"],
        LINE["x"],
    ),
    "ratio": (
        lambda z, p: obnshear.subtract(z, dt=DT, p=p, settings=obnshear.SubtractSettings(method="ratio")),
        SLOW,
        LINE["p"],
    ),
    "jsr": (lambda z, p: obnshear.updown(z, p=p, dt=DT, dx=37.5, settings=JOINT), SLOW, LINE["p"]),
    "polar": (lambda z, x: obnshear.polar_shear(z, dt=DT, x=x), LINE["z"], LINE["x"]),
    "radon": (lambda z, _: obnshear.radon_shear(z, dt=DT, offsets=offsets(32)), SLOW, None),
}


@functools.cache
def usual(name):
    method, z, other = METHODS[name]
    return method(z, other).noise


@pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("name,on_z", [(name, on_z) for name in METHODS for on_z in (True, False)][:-1])
@pytest.mark.slow
def test_a_flaw_spoils_nothing_else_and_is_counted(name, on_z, flaw):
    method, z, other = METHODS[name]
    z, other = (FLAWS[flaw](z), other) if on_z else (z, FLAWS[flaw](other))
    result = method(z, other)
    assert snr(gained(usual(name) * ~FLAWED), gained(result.noise * ~FLAWED)) > 8
    # The flaw is neither repaired nor carried into Z.
    assert abs(result.noise).max() < 3 * abs(usual(name)).max()
    assert "edited" in result.report and flaw.removeprefix("a ") in result.report


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.slow
def test_on_a_node(flaw):
    """Z has it on other shots than X."""
    z, on_z = NODE["truth"] + rocked(NODE), FLAWED[::-1]
    flawed = {"z": FLAWS[flaw](z[:, ::-1])[:, ::-1], "x": FLAWS[flaw](NODE["x"])}
    with pytest.warns(match="52 shots .* foreign energy on Z, X") if flaw == "noisy traces" else nullcontext():
        result = obnshear.subtract(flawed["z"], dt=DT, x=flawed["x"], y=NODE["y"], sx=NODE["sx"], sy=NODE["sy"])
    assert snr(*(gained(each * ~(FLAWED | on_z)) for each in (rocked(NODE), result.noise))) > 22
    assert abs(result.noise).max() < 2 * abs(rocked(NODE)).max()
    assert flaw == "noisy traces" or ("of Z" in result.report and "of X" in result.report)


@pytest.mark.slow
def test_a_whole_noisy_line_of_a_node_is_not_carried_into_z():
    x = NODE["x"].copy()
    x[4] += 10 * x.std() * np.random.default_rng(0).normal(size=x[4].shape)
    with pytest.warns(obnshear.ObnshearWarning, match=r"32 shots \(line 5\), there is foreign energy on X"):
        result = obnshear.subtract(NODE["truth"] + rocked(NODE), dt=DT, x=x, y=NODE["y"], sx=NODE["sx"], sy=NODE["sy"])
    assert result.noise[4].std() < 2 * rocked(NODE)[4].std()
    assert snr(gained(rocked(NODE)[5:]), gained(result.noise[5:])) > 22


@pytest.mark.parametrize("method", ["mssa", "mrn"])
@pytest.mark.slow
def test_a_spike_in_a_cube_is_removed_aloud_and_a_bias_stays(method):
    clean = np.stack([hyperbolas(0, (2000, 3000), 25, (24, 96))] * 12)
    noisy = clean + 0.5 * clean.std() * np.random.default_rng(0).normal(size=clean.shape)

    def denoised(cube):
        if method == "mssa":
            return obnshear.mssa(cube, dt=DT).signal
        model = obnshear.train_mrn(cube, dt=DT, settings=obnshear.MrnSettings(niter=60, refine=0, nzone=4, width=4))
        return obnshear.apply_model(model, cube, dt=DT).signal

    raw = noisy + 7
    raw[5, 9, 40] = 1000
    with pytest.warns(obnshear.ObnshearWarning, match="1 spikes"):
        result = denoised(raw)
    bias = (result - clean).mean(-1, keepdims=True)
    assert bias == pytest.approx(7, abs=0.5)
    assert snr(clean, result - bias) > max(snr(clean, denoised(noisy)) - 1.5, snr(clean, noisy) + 1)


@pytest.mark.parametrize("name", ["hpas", "swellnet", "btn"])
@pytest.mark.slow
def test_the_size_of_a_spike_changes_neither_a_training_nor_its_result(name):
    x = hyperbolas(2, (400, 900), 15, (32, 400))
    z = hyperbolas(3, (1600, 3000), 25, (32, 400)) + x

    def removed(z, x):
        model = {
            "hpas": lambda: obnshear.train_hpas(
                z, dt=DT, offsets=offsets(32), x=x, settings=obnshear.HpasSettings(niter=8, width=4)
            ),
            "swellnet": lambda: obnshear.train_swellnet(z, x, dt=DT, settings=obnshear.SwellSettings(niter=4, width=4)),
            "btn": lambda: obnshear.train_btn(z, dt=DT, settings=obnshear.BlindTraceSettings(niter=6, width=4)),
        }[name]()
        result = obnshear.apply_model(model, z, dt=DT)
        assert (result.noise * ~FLAWED).any() and (result.signal * ~FLAWED).any()
        return result.signal if name == "btn" else result.noise, model.report

    # A short training magnifies rounding, so only inputs that are the same once screened can be compared.
    (expected, report), (found, _) = (
        removed(*(each + size * (FLAWS["spikes"](each) - each) for each in (z, x))) for size in (1, -1000)
    )
    assert expected.any() and snr(expected * ~FLAWED, found * ~FLAWED) > 60 and "2 spikes" in report


@pytest.mark.parametrize("x", [np.full(NODE["x"].shape, 0.003), NODE["x"] * (np.arange(13) == 0)[:, None, None]])
@pytest.mark.slow
def test_a_stuck_or_dying_horizontal_leaves_the_other_at_work(x):
    result = obnshear.subtract(NODE["truth"] + NODE["y"], dt=DT, x=x, y=NODE["y"], sx=NODE["sx"], sy=NODE["sy"])
    assert snr(NODE["truth"], result.signal) > 35 and "X dead" in result.report


@pytest.mark.slow
def test_a_clipped_hydrophone_is_not_carried_into_z():
    inputs = {name: NODE[name] for name in ("x", "y", "sx", "sy")}
    error = obnshear.subtract(NODE["z"], dt=DT, p=clipped(NODE["p"]), **inputs).signal - NODE["truth"]
    before = gained(NODE["z"] - NODE["truth"])
    assert gained(error * FLAWED).std() < 1.05 * (before * FLAWED).std()
    assert gained(error * ~FLAWED).std() < 0.6 * (before * ~FLAWED).std()
