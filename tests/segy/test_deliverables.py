"""A choice of nodes, the measured positions and clocks in a copy, and fields that cannot pass for Z."""

import json
from pathlib import Path

import numpy as np
import pytest
import segyio
from deliveries import ORIGIN, at, imported, segy
from in_process import run
from support import DT, read, refused, ricker, snr

TIME, NODES = DT * np.arange(100), "sx=sx.rsf sy=sy.rsf"
SHOTS = (25 * np.arange(-6, 6) + 50j * np.arange(3)[:, None]).ravel()


def deliver(codes=(12, 11, 13), nodes=3, ends=at, **more):
    """Nodes 200 m apart, with a pulse at 0.2 s on each trace. Each also has an auxiliary trace."""
    places = [(200 * node + shot, 200 * node) for node in range(nodes) for shot in SHOTS]
    traces = [
        (ends(*place, trid=code, offset=abs(place[0] - place[1])), (1 + place[1] + code) * ricker(TIME - 0.2, 20))
        for place in places
        for code in codes
    ]
    segy("a.sgy", [*traces, (ends(0, 0, trid=7), ricker(TIME - 0.2, 20))], **more)


def opened(path, **more):
    with segyio.open(path, ignore_geometry=True, **more) as file:
        names = "trid", "gx", "gy", "sx", "offset", "gelev", "gwdep", "sdepth", "tstat"
        headers = {name: file.attributes(getattr(segyio.su, name))[:] for name in names} | {
            "unit": file.attributes(203)[:]
        }
        return file.trace.raw[:], headers, " ".join(bytes(file.text[0]).decode().split())


@pytest.mark.parametrize("choice,numbers", [("every=2", [1, 3]), ("par=a.par", [2, 3])])
def test_chosen_nodes_keep_their_names_and_export_alone(choice, numbers):
    deliver()
    whole = imported(NODES)[0]
    Path("a.par").write_text('pick="3,gx=431200 gy=6512000"')
    assert np.array_equal(imported(f"{NODES} {choice} nodes=n.rsf")[0], whole[np.subtract(numbers, 1)])
    assert read("n.rsf")[..., 0, 0].ravel().tolist() == numbers
    refused(f"sfobnimport segy=a.sgy {NODES} pick=4 > z.rsf", "pick=4", "1 to 3", "gx=431000 gy=6512000")


RECORDS = [
    {"node": 1, "shift_x": 12.5, "shift_y": -3, "water_depth": 151, "time_zero": 0.03, "statics": [0.0, None, 0.006]},
    {"node": 2},
]


@pytest.mark.parametrize(
    "text", ["C 1 CLIENT", "".join(f"C{n:2} FULL".ljust(80) for n in range(1, 41))], ids=["", "full"]
)
def test_the_measured_position_and_clock_reach_every_component_only_on_request(text):
    deliver(nodes=2, text=text)
    imported(NODES)
    Path("cal.jsonl").write_text("\n".join(map(json.dumps, RECORDS)))
    run("sfobnexport segy=a.sgy cal=cal.jsonl", "z.rsf", "b.sgy")
    assert Path("b.sgy").read_bytes() == Path("a.sgy").read_bytes()
    said = run("sfobnexport segy=a.sgy cal=cal.jsonl positions=y clock=y peak=0.01", "z.rsf", "b.sgy")
    assert "1 of 2 nodes were not measured" in said and ("text header is full" in said) == ("FULL" in text)

    (before, _, _), (samples, headers, words) = opened("a.sgy"), opened("b.sgy")
    first, delays = np.s_[:108], np.repeat([0.02, 0.023, 0.026], 36)
    assert snr(before[first].max(1)[:, None] * ricker(TIME + delays[:, None] - 0.2, 20), samples[first]) > 60
    assert set((headers["gx"] + 1j * headers["gy"])[first].tolist()) == {100 * (ORIGIN + 12.5 - 3j)}
    assert headers["offset"][first] == pytest.approx(np.repeat(abs(SHOTS - 12.5 + 3j), 3), abs=1)
    assert (headers["gelev"][0], headers["gwdep"][0]) == (-151, 151) and np.allclose(
        headers["tstat"][first], -1e3 * delays
    )
    assert "NODE X/Y (BYTES 81/85)" in words and "PEAKS AT 10 MS" in words and text[4:8] in words
    assert Path("b.sgy").read_bytes()[-109 * 640 :] == Path("a.sgy").read_bytes()[-109 * 640 :]


def test_a_node_that_is_stored_as_a_source_is_moved_there():
    deliver(nodes=1, ends=lambda shot, node, **more: at(node, shot, **more))
    imported(f"{NODES} coordkey=gx,gy,sx,sy")
    Path("cal.jsonl").write_text(json.dumps(RECORDS[0]))
    run("sfobnexport segy=a.sgy cal=cal.jsonl positions=y", "z.rsf", "b.sgy")
    (_, before, _), (_, after, _) = opened("a.sgy"), opened("b.sgy")
    assert (after["sx"][0] - before["sx"][0], after["sdepth"][0]) == (1250, 151) and (after["gx"] == before["gx"]).all()
    refused("< z.rsf sfobnexport segy=a.sgy clock=y > b.sgy", "need cal=")


@pytest.mark.parametrize("order,code", [(">", 1), ("<", 3)])
def test_a_field_says_what_it_is(order, code):
    deliver(nodes=1, order=order, code=code)
    imported(f"{NODES} p=p.rsf")
    Path("p.rsf").write_text(Path("p.rsf").read_text() + " unit=Pa")
    run(f"sfjsr lambda=0 calib=n p=p.rsf {NODES} up=up.rsf", "z.rsf", "same.rsf")
    assert "can pass for Z" in run("sfobnexport segy=a.sgy clip=y", "up.rsf", "b.sgy")
    assert not run("sfobnexport segy=a.sgy field=up", "up.rsf", "b.sgy")
    samples, headers, words = opened("b.sgy", endian="big" if order == ">" else "little")
    assert np.array_equal(samples, read("up.rsf").reshape(36, -1)) and samples.any()
    assert set(headers["trid"]) == {101} and set(headers["unit"]) == {1}
    assert "UPGOING PRESSURE" in words and "UNITS: Pa" in words
    refused("< up.rsf sfobnexport segy=a.sgy field=down > b.sgy", "sfjsr's up=")
