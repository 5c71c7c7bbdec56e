"""Traces as Madagascar's programs leave them give the result of whole nodes, in their own order."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from deliveries import ORIGIN, at, segy
from in_process import called, run
from support import DT, END, read, read_with_keys, receivers, refused, small_carpet, snr, write

from obnshear import subtract

pytestmark = pytest.mark.slow
NODE = small_carpet()
COLUMNS = {"fldr": 2, "trid": 7, "scalco": 20, "sx": 21, "sy": 22, "gx": 23, "gy": 24, "ns": 38, "dt": 39, "depot": 91}
CODES = {"z": 12, "p": 11, "x": 14, "y": 13}


@functools.cache
def folded():
    return subtract(NODE["z"], dt=DT, **{name: NODE[name] for name in ("x", "y", "p", "sx", "sy")}).signal.reshape(
        180, -1
    )


def write_tfile(headers):
    rows = np.zeros((len(headers), 92), "i4")
    for name, column in COLUMNS.items():
        rows[:, column] = [round(each.get(name, 0)) for each in headers]
    text = f'n1=92 n2={len(rows)} key1=depot data_format="native_int" in="stdin"\n'
    Path("t.rsf").write_bytes(text.encode() + END + rows.tobytes())


def test_all_the_shots_on_axis_2_in_any_order():
    order = np.random.default_rng(0).permutation(180)
    for name in ("z", "x", "y", "p", "sx", "sy"):
        write(f"{name}.rsf", NODE[name].reshape(180, -1)[order], label2="Trace")
    called("cat z.rsf | sfobnsub x=x.rsf y=y.rsf p=p.rsf sx=sx.rsf sy=sy.rsf noise=n.rsf > c.rsf")
    result, keys = read_with_keys("c.rsf")
    assert snr(folded()[order], result) > 80 and snr(read("z.rsf"), result + read("n.rsf")) > 100
    assert keys["label2"] == "Trace"


def test_a_tfile_of_two_nodes_and_four_components_in_any_order():
    shots = (NODE["sx"] + 1j * NODE["sy"].astype(float)).ravel()
    traces = [
        (at(500 * node + shots[n], 500 * node, trid=code, depot=7 + node), (node + 1) * NODE[name].reshape(180, -1)[n])
        for node in range(2)
        for name, code in CODES.items()
        for n in range(180)
    ] + [({"trid": 7}, np.ones(250))]
    order = np.random.default_rng(0).permutation(len(traces))
    write_tfile([traces[each][0] for each in order])
    write("all.rsf", data := np.array([traces[each][1] for each in order], "f4"))
    assert not run("sfobnsub tfile=t.rsf key=depot stats=s.jsonl", "all.rsf", "c.rsf")
    result, is_z = read("c.rsf")[order.argsort()], np.array([each["trid"] == 12 for each, _ in traces])
    assert snr(np.vstack([folded(), 2 * folded()]), result[is_z]) > 40
    assert np.array_equal(result[~is_z], data[order.argsort()][~is_z])
    records = [json.loads(line) for line in Path("s.jsonl").read_text().splitlines()]
    assert [(each["name"], each["x"]) for each in records] == [("depot=7", ORIGIN.real), ("depot=8", ORIGIN.real + 500)]

    run("sfobnqc tfile=t.rsf input=all.rsf format=json", "c.rsf", "qc.json")
    assert [each["removed"] > 0.01 for each in json.loads(Path("qc.json").read_text())] == [True, True]
    run("sfobnrotate tfile=t.rsf h1=h.rsf", "all.rsf", "v.rsf")
    assert read("h.rsf")[order.argsort()].any(1).tolist() == is_z.tolist()
    write("few.rsf", data[:9])
    refused("< few.rsf sfobncal tfile=t.rsf > cal.jsonl", "1441 headers", "9 traces")


def test_a_tfile_with_rotated_codes():
    shots = (NODE["sx"] + 1j * NODE["sy"].astype(float)).ravel()
    write_tfile([at(shot, trid=code) for code in (11, 15) for shot in shots])
    write("all.rsf", np.concatenate([NODE[name].reshape(180, -1) for name in "pz"]))
    run("sfobncal tfile=t.rsf", "all.rsf", "cal.jsonl")
    assert json.loads(Path("cal.jsonl").read_text())["calibration"] == pytest.approx(1.5e6, rel=0.3)
    write("few.rsf", NODE["p"][0])
    refused("< all.rsf sfobncal tfile=t.rsf p=few.rsf > cal.jsonl", "(250, 20)", "(250, 360)")


def test_the_importers_tfile_has_each_traces_header_and_serves_in_place_of_the_positions():
    shots = (NODE["sx"] + 1j * NODE["sy"].astype(float)).ravel()
    segy("a.sgy", [(at(shots[n], fldr=n + 1), NODE["z"].reshape(180, -1)[n]) for n in range(180) if n != 50], order="<")
    run("sfobnimport segy=a.sgy sx=sx.rsf sy=sy.rsf tfile=t.rsf")
    rows, keys = read_with_keys("t.rsf")
    rows = rows.view("i4").reshape(180, 91)
    assert keys["data_format"] == "native_int" and rows[:, COLUMNS["trid"]].tolist() == [1] * 50 + [2] + [1] * 129
    assert rows[7, [*COLUMNS.values()][:-1]].tolist() == [
        8,
        1,
        -100,
        *(round(at(shots[7])[key]) for key in ("sx", "sy", "gx", "gy")),
        250,
        4000,
    ]
    for name, words in ("a", "tfile=t.rsf"), ("b", "sx=sx.rsf sy=sy.rsf"):
        run(f"sfradonshear {words}", "z.rsf", f"{name}.rsf")
    assert snr(read("b.rsf"), read("a.rsf")) > 80


def test_nodes_that_were_squeezed_onto_axis_3():
    cable = receivers(3, 25.0)
    for name in ("z", "p", "sx", "sy"):
        write(f"{name}.rsf", cable[name][:, 0], label3="Node", o3=4, d3=1)
    run("sfobncal p=p.rsf sx=sx.rsf sy=sy.rsf", "z.rsf", "cal.jsonl")
    records = [json.loads(line) for line in Path("cal.jsonl").read_text().splitlines()]
    assert [each["node"] for each in records] == [4, 5, 6]
    assert [each["water_depth"] for each in records] == pytest.approx([90] * 3, abs=3)
