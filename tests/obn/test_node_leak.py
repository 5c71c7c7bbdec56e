import functools

import numpy as np
import pytest
from support import DT, carpet, gained, rocked, snr

from obnshear import ObnshearError, ObnshearWarning, SubtractSettings, subtract

NODE = carpet()
TRUTH, Z = NODE["truth"], NODE["truth"] + rocked(NODE)


def cleaned(z=Z, node=NODE, part=np.s_[:, :], **changes):
    inputs = {name: node[name] for name in ("x", "y", "sx", "sy")} | changes
    return subtract(z[part], dt=DT, **{name: each[part] for name, each in inputs.items() if each is not None})


usual = functools.cache(cleaned)


def score(result, truth=TRUTH):
    return snr(gained(truth), gained(result))


@pytest.mark.slow
def test_one_causal_filter_for_the_node():
    early = DT * np.arange(400) < np.hypot(np.hypot(NODE["sx"], NODE["sy"]), 144)[..., None] / 1650 - 0.01
    assert score(usual().signal) > 35 and snr(TRUTH, TRUTH + usual().noise * early) > 55
    assert "from -16 to" in usual().report


@pytest.mark.slow
def test_a_misplaced_node_is_not_taken_for_leakage():
    assert score(cleaned(sx=NODE["sx"] + 4).signal) > 28
    assert not cleaned(TRUTH, sx=NODE["sx"] + 4).noise.any()


@pytest.mark.slow
def test_horizontals_that_run_late_prove_an_acausal_filter():
    late = {name: np.pad(NODE[name], ((0, 0), (0, 0), (10, 0)))[..., :400] for name in "xy"}
    result = cleaned(**late)
    assert score(result.signal[..., :380], TRUTH[..., :380]) > 25 and "from -160 to" in result.report


@pytest.mark.slow
def test_order_and_direction_of_the_lines():
    order = np.random.default_rng(0).permutation(13)

    def rearranged(data):
        return np.stack([data[line, :: 1 - 2 * (line % 2)] for line in order])

    result = cleaned(rearranged(Z), {name: rearranged(each) for name, each in NODE.items()})
    assert snr(rearranged(usual().signal), result.signal) > 80 and score(result.signal, rearranged(TRUTH)) > 35


@pytest.mark.parametrize("heading,handedness", [(1.0, 1), (2.5, -1)])
@pytest.mark.slow
def test_heading_of_the_horizontals(heading, handedness):
    turned = (NODE["x"] + 1j * NODE["y"]) * np.exp(1j * heading)
    result = cleaned(x=turned.real, y=handedness * turned.imag).signal
    assert score(result, usual().signal) > 40 and score(result) > 30


def test_uneven_lines_and_gaps():
    live = np.ones((13, 32, 1), bool)
    live[::3, 24:], live[5], live[7:9, 10:15] = False, False, False
    padded = {name: NODE[name] * live for name in "xy"} | {"sx": np.where(live[..., 0], NODE["sx"], np.nan)}
    padded["sy"] = np.where(live[..., 0], NODE["sy"], 1e30)
    result = cleaned(Z * live, **padded).signal
    assert score(result, TRUTH * live) > 35 and not (result * ~live).any()


@pytest.mark.parametrize("part", [np.s_[:, :], np.s_[:, 16:], np.s_[8:, 19:], np.s_[12:, :], np.s_[6:7, :]])
@pytest.mark.slow
def test_any_spread_leaves_clean_data_and_helps_leaky_ones(part):
    assert not cleaned(TRUTH, carpet(scatter=0.0), part).noise.any()
    assert score(cleaned(part=part).signal, TRUTH[part]) > 15


def test_a_one_sided_line_does_not_guess():
    with pytest.warns(ObnshearWarning, match="one azimuth"):
        assert not cleaned(part=np.s_[6:7, 18:]).noise.any()


@pytest.mark.slow
def test_one_horizontal_a_plain_line_and_several_nodes():
    assert score(cleaned(TRUTH + NODE["y"], x=None).signal) > 35
    assert score(cleaned(part=np.s_[6]).signal, TRUTH[6]) > 25
    pair = {name: np.stack([NODE[name]] * 2) for name in "xy"}
    result = subtract(np.stack([TRUTH, Z]), dt=DT, sx=NODE["sx"], sy=NODE["sy"][..., None], **pair)
    assert np.array_equal(result.signal, [TRUTH, usual().signal]) and len(result.report.splitlines()) == 2


def test_the_baselines_take_a_node_line_by_line():
    settings, inputs = SubtractSettings(method="ls"), {"dt": DT, "x": NODE["x"][:2], "y": NODE["y"][:2]}
    on_node = subtract(Z[:2], sx=NODE["sx"][:2], sy=NODE["sy"][:2], settings=settings, **inputs)
    assert np.array_equal(on_node.signal, subtract(Z[:2], settings=settings, **inputs).signal)
    assert score(on_node.signal, TRUTH[:2]) > max(score(Z[:2], TRUTH[:2]), 0) + 2


@pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 5, 3), (3, 4, 30)])
@pytest.mark.parametrize("gains", [(1, 1), (0, 1), (1, 0)])
def test_tiny_and_dead_nodes(shape, gains):
    z, x, sx, sy = np.random.default_rng(0).normal(size=(4, *shape))
    result = subtract(gains[0] * z, dt=DT, x=gains[1] * x, sx=sx[..., 0], sy=sy[..., 0])
    # X is unrelated to Z, so little may go, and nothing if either is dead.
    assert np.linalg.norm(result.signal - gains[0] * z) <= (0.5 if all(gains) else 1e-6) * np.linalg.norm(z)


@pytest.mark.parametrize(
    "changes,words",
    [
        ({"sy": None}, "both"),
        ({"sx": NODE["sx"].T}, "shape"),
        ({"sx": NODE["sx"] + 5e5}, "map coordinates"),
        ({"sx": NODE["sx"] * np.nan}, "shot 1 of line 1"),
        ({"sx": 0 * NODE["sx"], "sy": 0 * NODE["sx"]}, "one place"),
    ],
)
def test_bad_positions(changes, words):
    with pytest.raises(ObnshearError, match=words):
        cleaned(**changes)
