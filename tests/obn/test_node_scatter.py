import functools
import re

import numpy as np
import pytest
import torch
from scipy.signal import butter, lfilter
from support import DT, carpet, gained, hyperbolas, rocked, snr

from obnshear import ObnshearWarning, SubtractSettings, subtract
from obnshear.obn.noise.scattering.bank import LEAD, FilterBank, gram, harmonics

NODE = carpet()
TRUTH = NODE["truth"]


def cleaned(node=NODE, components="xyp", strength=1.0, **changes):
    data = node | changes
    inputs = {name: data[name] for name in (*components, "sx", "sy")}
    return subtract(data["z"], dt=DT, settings=SubtractSettings(strength=strength), **inputs)


usual = functools.cache(cleaned)


def score(result, truth=TRUTH):
    return snr(gained(truth), gained(result))


def amplitudes(result, truth=TRUTH):
    gates = zip(*(np.array_split(gained(each), 4, -1) for each in (truth, result)), strict=True)
    return np.array([(a * b).sum() / (a * a).sum() for a, b in gates])


@pytest.mark.filterwarnings("error::obnshear.ObnshearWarning")
@pytest.mark.slow
def test_noise_on_top_of_the_signal_goes_and_the_signal_stays():
    assert score(usual().signal) > score(NODE["z"]) + 6
    # Noise that is left is a filter of the signal, and adds to it.
    assert amplitudes(usual().signal).min() > 0.95 and amplitudes(usual().signal).max() < 1.15
    assert float(re.search(r"water (\S+) m", usual().report)[1]) == pytest.approx(150, abs=1)
    assert usual().curve[1, -1] < -7


@pytest.mark.slow
def test_with_a_leak_as_well():
    assert score(cleaned(z=NODE["z"] + rocked(NODE)).signal) > max(score(usual().signal) - 1, score(NODE["z"]) + 4)


@pytest.mark.slow
def test_with_the_hydrophone_alone():
    assert score(cleaned(components="p").signal) > score(NODE["z"]) + 4


@pytest.mark.parametrize("horizontals", [NODE, carpet(scatter=0.0)])
@pytest.mark.slow
def test_clean_data_pass_unchanged(horizontals):
    assert not cleaned(horizontals, z=TRUTH).noise.any()


@pytest.mark.parametrize("response", [([-3e4, 1e4], 1), butter(1, 8, "high", fs=1 / DT)])
@pytest.mark.slow
def test_any_hydrophone(response):
    result = cleaned(p=lfilter(*response, NODE["p"])).signal
    assert score(result) > max(score(usual().signal) - 2, score(NODE["z"]) + 3)


@pytest.mark.slow
def test_strength_scales_what_is_removed():
    sizes = [np.linalg.norm(each.noise) for each in (cleaned(strength=0.25), cleaned(strength=0.5), usual())]
    assert 0 < sizes[0] < 0.85 * sizes[1] < 0.85 * sizes[2]
    leaky = NODE["z"] + rocked(NODE)
    leak_alone = cleaned(strength=0.0, z=leaky).signal
    assert snr(cleaned(components="xy", z=leaky).signal, leak_alone) > 100 and score(leak_alone, NODE["z"]) > 10


@pytest.mark.slow
def test_faint_noise_goes_too_where_the_mask_cannot_see_it():
    faint = TRUTH + 0.3 * (NODE["z"] - TRUTH)
    assert score(cleaned(z=faint).signal) > score(faint) + 3


@pytest.mark.slow
def test_order_and_direction_of_the_lines():
    turned = {name: each[::-1, ::-1] for name, each in NODE.items()}
    noise = cleaned(turned).noise[::-1, ::-1]
    assert snr(usual().noise, noise) > 25 and score(NODE["z"] - noise) > score(NODE["z"]) + 6


@pytest.mark.slow
def test_gaps_and_dead_hydrophone_traces():
    live = np.ones((13, 32, 1), bool)
    live[::4, 26:], live[3, 10:16] = False, False
    p = NODE["p"] * live
    p[8, 20] = 0
    result = cleaned(
        {name: each * live for name, each in NODE.items() if each.ndim == 3}, sx=NODE["sx"], sy=NODE["sy"], p=p
    )
    assert score(result.signal, TRUTH * live) > score(NODE["z"]) + 5 and not (result.signal * ~live).any()
    assert result.noise[8, 20].std() < 0.7 * usual().noise[8, 20].std()


@pytest.mark.parametrize("upset", [{"slope": 2.0}, {"tide": 3.0}, {"rough": 2.0}])
@pytest.mark.slow
def test_where_the_sea_is_no_mirror_the_filter_counts_for_little(upset):
    node = carpet(nt=250, ns=20, nl=9, **upset)
    result = cleaned(node)
    assert int(re.search(r"scattering filter.*?applied at (\d+)%", result.report)[1]) < 60
    assert score(result.signal, node["truth"]) > score(node["z"], node["truth"]) + 0.2
    before, after = (amplitudes(each, node["truth"]) for each in (node["z"], result.signal))
    assert (after > before.clip(max=1) - 0.15).all()
    assert not cleaned(node, z=node["truth"]).noise.any()


@pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
@pytest.mark.parametrize("seed,depth", [(8, 20.0), (7, 35.0), (2, 90.0)])
@pytest.mark.slow
def test_clean_data_in_shallow_water(seed, depth):
    node = carpet(seed=seed, depth=depth)
    assert not cleaned(node, z=node["truth"]).noise.any()


@pytest.mark.slow
def test_no_multiple_in_the_record():
    deep = carpet(depth=700.0, nt=300)
    with pytest.warns(ObnshearWarning, match="ends before the first water-layer multiple"):
        assert score(cleaned(deep, "p").signal, deep["truth"]) >= score(deep["z"], deep["truth"]) - 0.1


@pytest.mark.parametrize("level,words", [(0, "dead"), (1, "noisy")])
@pytest.mark.slow
def test_a_poor_hydrophone_is_not_used(level, words):
    with pytest.warns(ObnshearWarning, match=words):
        result = cleaned(z=TRUTH + rocked(NODE), p=level * np.random.default_rng(0).normal(size=TRUTH.shape))
    assert score(result.signal) > 30


@pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
@pytest.mark.slow
def test_noise_that_no_filter_predicts_is_masked():
    node = carpet(ds=12.0, ns=96, nl=7)
    slow = np.stack([hyperbolas(line, (400, 600), 14, (96, 400), 6) for line in range(7)])
    z = node["truth"] + slow * gained(node["truth"]).std() / gained(slow).std()
    result = cleaned(node, "p", z=z)
    assert score(result.signal, node["truth"]) > 12 and "mask is applied at 100%" in result.report
    assert amplitudes(result.signal, node["truth"]) == pytest.approx(1, abs=0.12)


@pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
@pytest.mark.parametrize("with_positions", [False, True])
@pytest.mark.slow
def test_a_single_line(with_positions):
    line = {name: each[0] for name, each in carpet(nl=1, ns=96, ds=12.0).items()}
    where = {"sx": line["sx"], "sy": line["sy"]} if with_positions else {"dx": 12.0}
    result = subtract(line["z"], dt=DT, x=line["x"], y=line["y"], p=line["p"], **where)
    assert score(result.signal, line["truth"]) > score(line["z"], line["truth"]) + 5


@pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
@pytest.mark.slow
def test_odd_parts_of_a_node_keep_their_signal_and_gain_what_they_can():
    parts = np.s_[:, :, :3], np.s_[:, :, :90], np.s_[5:9, 8:24], np.s_[5:8, 16:17], np.s_[11:, 20:]
    for part, least in zip(parts, (-1, 0.1, 2, -1, -1), strict=True):
        data = {name: each[part[: each.ndim]] for name, each in NODE.items()}
        result = cleaned(data, z=data["z"] + np.float32(1e-12), p=data["p"] + np.float32(1e-6)).signal
        assert score(result, data["truth"]) > score(data["z"], data["truth"]) + least, part
        assert (gained(result) * gained(data["truth"])).sum() > 0.85 * np.square(gained(data["truth"])).sum(), part


def test_the_filter_bank_is_a_convolution_with_an_adjoint_and_a_gram_matrix():
    generator = torch.Generator().manual_seed(0)
    columns, taps, data = (torch.randn(*shape, generator=generator) for shape in ((2, 6, 50), (5, 2, 9), (6, 50)))
    around = harmonics(torch.linspace(0, 5, 6), 2)
    bank = FilterBank(columns, around, 9, 1.0)
    own = torch.einsum("m,mjl->jl", around[3], taps)
    expected = sum(np.convolve(columns[j, 3], own[j]) for j in range(2))[LEAD : LEAD + 50]
    assert np.allclose(bank(taps)[3], expected, atol=1e-4)
    assert float((bank(taps) * data).sum()) == pytest.approx(float((taps * bank.adjoint(data)).sum()), rel=1e-4)
    delayed = np.array(
        [[np.pad(each, ((0, 0), (lag, 8 - lag))).ravel() for lag in range(9)] for each in columns.numpy()]
    )
    assert np.allclose(gram(columns, 9), delayed.reshape(18, -1) @ delayed.reshape(18, -1).T, atol=1e-3)
