"""Traces that differ in their start, rate or length, and the ways in which components are marked."""

import json
from pathlib import Path

import numpy as np
import pytest
from deliveries import at, imported, negate, segy, shot
from in_process import run
from support import DT, carpet, gained, read, read_with_keys, ricker, rocked, snr

from obnshear import ObnshearError

DATA = np.random.default_rng(0).normal(size=(4, 10, 30)).astype("f4")


def pulse(start=0.0, dt=DT, count=100):
    """An arrival at 0.2 s."""
    return ricker(start + dt * np.arange(count) - 0.2, 20)


@pytest.mark.parametrize("field, sign", [("delrt", 1), ("laga", -1)])
@pytest.mark.parametrize("starts", [(0, 40, 0, 80), (0, 0, 13, -22)], ids=["whole samples", "between samples"])
def test_traces_that_start_at_different_times_line_up(field, sign, starts):
    segy("a.sgy", [(shot(n, **{field: sign * each}), pulse(each / 1e3)) for n, each in enumerate(starts)])
    z, keys, said = imported()
    assert np.abs(z - pulse(float(keys["o1"]), count=z.shape[1])).max() < 1e-3 and "start=" in said
    negate()
    run("sfobnexport segy=a.sgy", "z.rsf", "b.sgy")
    assert np.abs(imported("start=none", "b.sgy")[0] + [pulse(each / 1e3) for each in starts]).max() < 2e-3


def test_starts_too_far_apart_are_refused():
    segy("a.sgy", [(shot(n, delrt=30000 * n), np.ones(9)) for n in range(2)])
    with pytest.raises(ObnshearError, match="too far apart.*start=none"):
        imported()


@pytest.mark.parametrize("dt, count", [(0.002, 200), (0.008, 50), (0.004, 80), (0.004, 130)])
def test_p_comes_in_on_the_axis_of_z_and_goes_back_on_its_own(dt, count):
    segy("a.sgy", [(shot(n), pulse()) for n in range(4)])
    traces = [(shot(n, dt=1e6 * dt), pulse(0, dt, count)) for n in range(4)]
    segy("p.sgy", traces, binary={(3217, "H"): 1e6 * dt})
    assert "Z's axis" in imported("p=p.rsf psegy=p.sgy")[2] and np.abs(read("p.rsf") - pulse()).max() < 0.01
    negate("p.rsf")
    run("sfobnexport segy=p.sgy", "p.rsf", "b.sgy")
    assert np.abs(imported(path="b.sgy")[0] + pulse(0, dt, count)).max() < 0.02


def test_a_faster_hydrophone_does_not_alias():
    segy("a.sgy", [(shot(n), pulse()) for n in range(4)])
    whistle = np.sin(2 * np.pi * 200 * 0.002 * np.arange(200)) * np.hanning(200)
    segy("p.sgy", [(shot(n, dt=2000), pulse(0, 0.002, 200) + whistle) for n in range(4)], binary={(3217, "H"): 2000})
    imported("p=p.rsf psegy=p.sgy")
    assert np.abs(read("p.rsf") - pulse()).max() < 0.01


def components(field, codes, **more):
    segy("a.sgy", [(shot(n, **more) | {field: code}, DATA[c, n]) for n in range(10) for c, code in enumerate(codes)])


def all_four(words):
    z, _, said = imported(f"x=x.rsf y=y.rsf p=p.rsf {words}")
    assert np.array_equal([read("p.rsf"), z, read("y.rsf"), read("x.rsf")], DATA)
    return said


@pytest.mark.parametrize("field, key", [("trid", ""), ((233, "h"), "compkey=233:2"), ((191, "B"), "compkey=191:1")])
@pytest.mark.parametrize("zero", [0, 1])
def test_a_code_of_zero(field, key, zero):
    codes = np.roll([0, 1, 2, 3], zero).tolist()
    components(field, codes)
    all_four(key + " ptrid={} trid={} ytrid={} xtrid={}".format(*codes))


def test_the_byte_that_holds_the_component_is_named():
    components((191, "B"), [1, 2, 3, 200])
    with pytest.raises(ObnshearError, match="compkey=191:1"):
        imported("sx=sx.rsf sy=sy.rsf")
    assert all_four("compkey=191:1 ptrid=1 trid=2 ytrid=3 xtrid=200") == ""


def test_rotated_components():
    components("trid", [11, 15, 16, 17])
    assert "radial and transverse" in all_four("")


def node_file(node, fields, **parts):
    codes = {"p": 11, "z": 12, "transverse": 16, "radial": 17}
    traces = [
        (at(complex(node["sx"][each], node["sy"][each]), trid=codes[name]) | fields.get(name, {}), part[each])
        for each in np.ndindex(node["sx"].shape[:2])
        for name, part in parts.items()
    ]
    segy("a.sgy", traces, binary={(3501, "B"): 1})


@pytest.mark.parametrize("files, leak", [("x=x.rsf y=y.rsf p=p.rsf", 0), ("x=x.rsf", 0), ("x=x.rsf y=y.rsf", 1)])
@pytest.mark.slow
def test_radial_and_transverse_do_no_harm_and_still_show_a_leak(files, leak):
    node = carpet(scatter=0.0)
    turned = (node["x"] + 1j * node["y"]) * np.exp(-1j * np.angle(-node["sx"] - 1j * node["sy"]))[..., None]
    z = node["truth"] + leak * rocked(node)
    node_file(node, {}, p=node["p"], z=z, radial=turned.real, transverse=turned.imag)
    imported(f"{files} sx=sx.rsf sy=sy.rsf")
    run(f"sfobnsub {files} sx=sx.rsf sy=sy.rsf", "z.rsf", "out.rsf")
    assert snr(gained(node["truth"]), gained(read("out.rsf"))) > (20 if leak else 60)


@pytest.mark.slow
def test_an_accelerometer_is_known_from_its_unit():
    node = carpet(scatter=0.0, derivative=1)
    node_file(node, {"z": {(203, "h"): 7}, "p": {(203, "h"): 1}}, p=node["p"], z=node["truth"])
    assert imported("p=p.rsf sx=sx.rsf sy=sy.rsf")[1]["unit"] == "m/s^2" and read_with_keys("p.rsf")[1]["unit"] == "Pa"
    run("sfobncal p=p.rsf sx=sx.rsf sy=sy.rsf", "z.rsf", "cal.jsonl")
    record = json.loads(Path("cal.jsonl").read_text())
    assert record["derivative"] == 1 and record["given"] == ["derivative"] and "calibration_doubt" not in record
