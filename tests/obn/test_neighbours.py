"""Receivers that help one another."""

import functools
import json
import runpy
import weakref
from pathlib import Path

import numpy as np
import pytest
from in_process import run
from support import DT, REPOSITORY, amplitude, gained, read, read_with_keys, receivers, refused, shell, snr, write

from obnshear import ObnshearError, SubtractSettings, subtract
from obnshear.neighbourhood import nearest_others, neighbourhoods, places_from_shots
from obnshear.obn.geometry import Geometry

pytestmark = pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
GUIDES = "p=p.rsf x=x.rsf y=y.rsf sx=sx.rsf sy=sy.rsf"


def cable():
    return receivers(5, 25.0)


def cleaned(data, count=4, nodes=None, **changes):
    inputs = {name: (data | changes)[name] for name in ("z", "p", "x", "y", "sx", "sy")}
    return subtract(dt=DT, nodes=nodes, settings=SubtractSettings(neighbours=count), **inputs).signal


@functools.cache
def usual(count):
    return cleaned(cable(), count)


def score(result, data=None, node=2):
    return snr(gained((data or cable())["truth"][node]), gained(result[node]))


def written(data):
    for name, each in data.items():
        write(f"{name}.rsf", each[..., None] if name in ("sx", "sy") else each, d2=25)


@pytest.mark.slow
def test_they_gain_and_keep_the_signal():
    assert score(usual(4)) > score(usual(0)) + 1.5
    assert amplitude(gained(cable()["truth"]), gained(usual(4))) == pytest.approx(1, abs=0.07)
    assert snr(cable()["truth"], cleaned(cable(), z=cable()["truth"])) > 45


@pytest.mark.parametrize("interval,least", [(25.0, 1.0), (50.0, 0.5), (400.0, -0.2)])
@pytest.mark.slow
def test_nodes_under_a_carpet(interval, least):
    nodes = receivers(3, interval, ns=20, nl=7, nt=250, depth=150.0)
    assert score(cleaned(nodes), nodes, 1) > score(cleaned(nodes, 0), nodes, 1) + least


@pytest.mark.slow
def test_they_may_have_other_shots_gains_and_clocks():
    data, late = {name: each.copy() for name, each in cable().items()}, np.s_[1, :, :]
    for name, each in data.items():
        each[3] = each[3, :, ::-1]
        if name in "pzxy":
            each[late] = np.roll(each[late], 5, -1) * (30 if name == "p" else 0.2)
            each[0, :, :10] = 0
    assert score(cleaned(data, nodes=[(25 * each, 0) for each in range(5)])) > score(usual(4)) - 0.5


@pytest.mark.parametrize("fault", ["dead", "reversed", "noise", "misplaced"])
@pytest.mark.slow
def test_sick_neighbours_do_no_harm(fault):
    data = {name: each[1:4].copy() for name, each in cable().items()}
    if fault == "misplaced":
        for name in "pzxy":
            data[name][::2] = receivers(3, 25.0, seed=1)[name][::2]
    elif fault == "noise":
        data["z"][::2] = np.random.default_rng(0).permuted(data["z"][::2], axis=2)
    else:
        data["z"][::2] *= -(fault == "reversed")
    assert score(cleaned(data), data, 1) > score(usual(0)) - 0.3


@pytest.mark.slow
def test_a_fault_a_diffractor_and_a_bright_spot_are_not_smeared():
    chapter = runpy.run_path(str(REPOSITORY / "book/obnshear/cable/features.py"))
    data = cable()
    p, z = chapter["features"](data["z"][:, 0], data["sx"][:, 0], DT * np.arange(400), 90.0)
    result = cleaned(data, z=data["z"] + z.sum(0)[:, None], p=data["p"] + p.sum(0)[:, None])
    assert chapter["kept"](z, (result - usual(4))[:, 0]) == pytest.approx([100] * 3, abs=10)


@pytest.mark.slow
def test_the_program_equals_the_api_with_any_jobs_and_an_overlap():
    written(cable())
    shell(f"sfobnsub {GUIDES} neighbours=4 jobs=2 stats=s.jsonl noise=noise.rsf < z.rsf > out.rsf")
    result, keys = read_with_keys("out.rsf")
    assert snr(usual(4), result) > 50 and snr(cable()["z"], result + read("noise.rsf")) > 100
    assert keys["obn_neighbours"] == "4"
    assert [json.loads(line)["neighbours"] for line in Path("s.jsonl").read_text().splitlines()] == [4] * 5
    piece = {name: each[1:4] for name, each in cable().items()}
    assert snr(usual(2)[2], cleaned(piece, 2)[1]) > 80


@pytest.mark.slow
def test_a_bad_receiver_is_passed_and_the_others_go_on():
    data = {name: each[:3].copy() for name, each in cable().items()}
    data["z"][0, 0, 5, 5] = np.nan
    written(data)
    refused(f"< z.rsf sfobnsub {GUIDES} neighbours=2 > out.rsf", "node 1 of 3", "NaN")
    run(f"sfobnsub {GUIDES} neighbours=2 onerror=pass", "z.rsf", "out.rsf")
    assert np.isnan(read("out.rsf")[0]).sum() == 1 and score(read("out.rsf")) > score(usual(0))


@pytest.mark.slow
def test_the_neighbours_witness_any_result_but_not_one_that_holds_their_noise():
    written(cable())
    late = 1 - 0.6 * (np.arange(400) > 150)

    def rows(result, words="", **keys):
        write("out.rsf", result, d2=25, **keys)
        guides = "input=z.rsf truth=truth.rsf p=p.rsf sx=sx.rsf sy=sy.rsf"
        run(f"sfobnqc {guides} neighbours=2 format=json {words}", "out.rsf", "qc.json")
        return json.loads(Path("qc.json").read_text())[2]

    found = rows(cable()["truth"] * late)
    assert found["signal_kept_true"] < 85 and found["signal_kept"] == pytest.approx(found["signal_kept_true"], abs=7)
    assert found["witnesses"] == 2 and rows(usual(4), obn_neighbours=3)["witnesses"] == 1
    assert rows(usual(4), "skip=4")["witnesses"] == 0


def test_what_they_need():
    write("z.rsf", np.ones((2, 4, 8)))
    refused("< z.rsf sfobnsub neighbours=2 p=z.rsf > out.rsf", "neighbours=", "positions")
    refused("< z.rsf sfobnsub neighbours=2 x=z.rsf > out.rsf", "p=")
    refused("< z.rsf sfobnsub neighbours=2 method=ratio p=z.rsf > out.rsf", "method=auto")
    refused("< z.rsf sfobnqc neighbours=2 > out.txt", "input=")
    with pytest.raises(ObnshearError, match="east and north for 2"):
        z, settings = np.ones((2, 4, 8)), SubtractSettings(neighbours=1)
        subtract(z, p=z, dt=DT, offsets=np.arange(4), nodes=[1, 2, 3], settings=settings)


def test_places_from_shared_shots_or_from_the_order():
    shots, nodes = np.arange(12).reshape(2, 6) * (20 + 5j), np.array([0, 300, 30j, 10 + 30j])
    assert places_from_shots(Geometry(each.real, each.imag) for each in shots - nodes[:, None, None]) == pytest.approx(
        nodes
    )
    assert nearest_others(nodes, 2) == [[2, 3], [3, 0], [3, 0], [2, 0]]
    assert nearest_others(nodes, 3, skip=1, farthest=100) == [[3], [], [0], [0]]
    rolling = places_from_shots([Geometry(shots.real, shots.imag)] * 4)
    assert nearest_others(rolling, 2) == [[1, 2], [0, 2], [1, 3], [2, 1]]


def test_only_one_neighbourhood_is_held():
    class Offer:
        pass

    alive, most = weakref.WeakSet(), 0

    def offered(number):
        alive.add(offer := Offer())
        offer.number = number
        return number, offer

    nearest = nearest_others(25.0 * np.arange(120), 8)
    for own, offers in neighbourhoods(map(offered, range(120)), nearest):
        assert [each.number for each in offers] == nearest[own]
        most = max(most, len(alive))
    assert own == 119 and most <= 11
