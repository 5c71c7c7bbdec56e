"""What a byte means depends on the revision, and SU has meanings of its own."""

import struct
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from deliveries import REV2, at, imported, segy, shot, stack
from in_process import run
from support import read, refused

from obnshear.segy import arrangement
from obnshear.segy.fields import MADAGASCAR_KEYS, Field
from obnshear.segy.file import SegyFile

DATA = np.random.default_rng(0).normal(size=(12, 30)).astype("f4")


@pytest.mark.parametrize("revision,unit,origin", [(0, None, 0.008), (1, "m/s^2", 0.8)])
def test_bytes_past_180_are_free_in_revision_0(revision, unit, origin):
    free = {(203, "h"): 7, (215, "h"): 100, "delrt": 8}
    segy("a.sgy", [(shot(n) | free | {(205, "i"): n}, DATA[n]) for n in range(12)], binary={(3501, "B"): revision})
    _, keys, said = imported()
    assert (keys.get("unit"), float(keys["o1"])) == (unit, origin)
    assert ("byte 215 is free" in said, "transduction" in said) == (not revision, bool(revision))


@pytest.mark.parametrize("code", [130, 30])
def test_su_in_depth(code):
    fields = {"trid": code, "dt": 0, (181, "f"): 12.5, (185, "f"): 100.0}
    segy("a.sgy", [(fields | {"cdp": n}, DATA[n]) for n in range(12)], order="<")
    Path("a.su").write_bytes(Path("a.sgy").read_bytes()[3600:])
    z, keys, _ = imported(path="a.su")
    assert np.array_equal(z, DATA) and [keys[each] for each in ("label1", "d1", "o1")] == ["Depth", "12.5", "100.0"]


def test_interpolated_traces_come_in_unless_an_earlier_import_left_them_out():
    codes = [12 + 16384 * (n % 4 == 1) for n in range(12)]
    segy("a.sgy", [(shot(n, trid=code), DATA[n]) for n, code in enumerate(codes)], binary=REV2)
    z, _, said = imported()
    assert np.array_equal(z, DATA) and "interpolated" in said
    assert np.array_equal(imported("trid=16396")[0], DATA[1::4])
    with mock.patch.object(arrangement.Arrangement.__init__, "__defaults__", (3, SegyFile)):
        run("sfobnimport segy=a.sgy")
    Path("z.rsf").write_text(Path("z.rsf").read_text() + " segy_stamp=3")
    run("sfobnexport segy=a.sgy", "z.rsf", "b.sgy")
    assert read("z.rsf").any(1).sum() == 9 and Path("b.sgy").read_bytes() == Path("a.sgy").read_bytes()


def test_a_stack_with_a_bin_twice():
    cube = np.tile(DATA, (5, 1, 1))
    traces = stack(cube, np.ones((5, 12), bool))
    segy("a.sgy", [*traces, (traces[7][0], -DATA[0])])
    assert "not made a cube; arrange=stack" in imported()[2]
    z, _, said = imported("arrange=stack")
    assert np.array_equal(z, cube) and "1 traces repeat a bin" in said


def test_a_receiver_that_moves_under_one_key():
    segy("a.sgy", [(at(25 * n + lay, lay, tracf=1, fldr=n + lay), DATA[n]) for lay in (0, 400) for n in range(12)])
    assert "moves up to 200 m" in imported("key=tracf sx=sx.rsf sy=sy.rsf")[2]
    z, _, said = imported("key=tracf,gx,gy sx=sx.rsf sy=sy.rsf")
    assert z.shape == (2, 1, 12, 30) and not said


def test_madagascars_names_fill_the_header():
    fields = [Field.named(name) for name in MADAGASCAR_KEYS]
    assert [each.first for each in fields] + [241] == [1] + [each.last + 1 for each in fields] and len(fields) == 91
    header = np.frombuffer(bytes(196) + struct.pack(">i", 77) + bytes(32) + struct.pack(">ii", -5, 9), np.uint8)[None]
    assert [Field.named(name).values(header, ">")[0] for name in ("shnum", "unass1", "unass2")] == [77, -5, 9]


@pytest.mark.parametrize(
    "files,cure",
    [
        ({"z.sgy": [1], "x.sgy": [1]}, "name them apart"),
        ({"z.sgy": [1]}, "xsegy=, or leave out x="),
        ({"a.sgy": [11, 12]}, "leave out x="),
        ({"a.sgy": [41, 42]}, "trid=, xtrid=, ytrid= and ptrid="),
        ({"z/a.sgy": [12]}, "'in/*/*.sgy'"),
    ],
)
def test_a_refusal_names_its_cure(files, cure):
    for name, codes in files.items():
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        segy(f"in/{name}", [(shot(n, trid=code), DATA[n]) for code in codes for n in range(12)])
    refused("sfobnimport segy=in x=x.rsf > z.rsf", cure)
