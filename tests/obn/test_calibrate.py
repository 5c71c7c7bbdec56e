import functools
import json
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from deliveries import run
from scipy.signal import bilinear, lfilter
from scipy.spatial.transform import Rotation
from support import DT, carpet, gained, read, refused, rocked, snr, write

from obnshear import CalibrateSettings, ObnshearError, ObnshearWarning, UpDownSettings, calibrate, subtract, updown
from obnshear.obn.estimate.measure import measure_node
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.ghost import RingGhost
from obnshear.obn.operators.rotation import levelling
from obnshear.obn.records import from_record, to_record

NODE, CLEAN = carpet(), carpet(scatter=0.0)
TIME = DT * np.arange(400)
POSITIONS = "sx=sx.rsf sy=sy.rsf"


def measured(node=NODE, components="xyp", dt=DT, settings=None, **changes):
    data = node | changes
    inputs = {name: data[name] for name in (*components, "sx", "sy")}
    return calibrate(data["z"], dt=dt, settings=settings, **inputs)[0]


usual = functools.cache(measured)


def spherical(distance, speed=1500.0, origin=0.0):
    phase = (np.pi * 22 * (TIME - origin - distance[..., None] / speed)) ** 2
    return (1 - 2 * phase) * np.exp(-phase) / distance[..., None]


def delayed(data, seconds):
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(1024, DT) * np.asarray(seconds)[..., None])
    return np.fft.irfft(np.fft.rfft(data, 1024) * turn)[..., :400].astype("f4")


def tipped(node, degrees, azimuth):
    """By scipy's rotations. The modelled X heads 40° the other way from sx, and the lean is taken from there."""
    towards = np.radians(azimuth + 40)
    axes = Rotation.from_rotvec(np.radians(degrees) * np.array([-np.sin(towards), np.cos(towards), 0])).as_matrix().T
    return node | dict(zip("xyz", np.tensordot(axes, [node[name] for name in "xyz"], 1).astype("f4"), strict=True))


def upgoing(node, components="p", cal=None, **settings):
    inputs = {name: node[name] for name in (*components, "sx", "sy")}
    return updown(node["z"], dt=DT, cal=cal, settings=UpDownSettings(lam=0, **settings), **inputs)


@pytest.mark.parametrize("depth,speed,origin", [(80.0, 1500.0, 0.05), (233.0, 1480.0, 0.0), (410.0, 1530.0, -0.1)])
def test_water_position_and_clock_of_analytic_waves(depth, speed, origin):
    lateral = np.hypot(NODE["sx"] - 70, NODE["sy"] + 90)
    paths = np.hypot(lateral, depth * np.arange(1, 12, 2)[:, None, None])
    down = (-0.3) ** np.arange(6)[:, None, None, None] * spherical(paths, speed, origin)
    ambient = 1e-7 * np.random.default_rng(0).normal(size=down.shape[1:])
    # A spherical wave's velocity is cos θ (P + v / R ∫ P dt).
    velocity = down + speed / paths[..., None] * DT * (down.cumsum(-1) - down / 2)
    z, p = 0.7 * (velocity * np.sqrt(1 - (lateral / paths) ** 2)[..., None]).sum(0), 1.3 * down.sum(0)
    found = measured(components="p", z=z + ambient, p=p + ambient)
    # Cross-ghosting takes Z as cos θ P, which holds only a few wavelengths from the source.
    assert found["calibration"] == pytest.approx(1, abs=8 / depth)
    assert found["water_depth"] == pytest.approx(depth, abs=min(1.5, 3 * found["water_depth_error"]))
    assert found["water_speed"] == pytest.approx(speed, abs=6) and found["time_zero"] == pytest.approx(origin, abs=2e-3)
    assert (found["shift_x"], found["shift_y"]) == pytest.approx((70, -90), abs=0.5) and "tilt" not in found


def test_a_level_node_among_scatterers_and_one_that_rocks():
    for found in (usual(), measured(z=NODE["z"] + rocked(NODE))):
        assert found["tilt"] < 1.5 and found["heading"] == pytest.approx(320, abs=1) and found["handedness"] == 1
        assert found["water_depth"] == pytest.approx(150, abs=1.5) and 0 < found["water_depth_error"] < 2
        assert found["calibration"] == pytest.approx(1.5e6, rel=0.1) and found["derivative"] == 0


@pytest.mark.parametrize(
    "degrees,azimuth,handedness,components", [(15, 70, 1, "xyp"), (54.7, 200, -1, "xyp"), (80, 310, 1, "xy")]
)
def test_any_tilt_and_either_handedness(degrees, azimuth, handedness, components):
    node = tipped(NODE, degrees, azimuth)
    found = measured(node, components, y=handedness * node["y"])
    assert found["tilt"] == pytest.approx(degrees, abs=1.5) and found["tilt_azimuth"] == pytest.approx(azimuth, abs=5)
    assert found["heading"] == pytest.approx(320, abs=2) and found["handedness"] == handedness
    assert "p" not in components or found["calibration"] == pytest.approx(1.5e6, rel=0.1)


def test_the_modeller_tips_misplaces_and_delays_a_node_and_gives_it_sensors():
    lie = {"tilt": 20.0, "tilt_azimuth": 130.0, "shift_x": 100.0, "shift_y": -30.0}
    node = carpet(scatter=0.0, delay=0.02, geophone=14.0, lowcut=3.0, slope=1.0, **lie)
    found = measured(node)
    assert {key: found[key] for key in lie} == pytest.approx(lie, abs=4) and found["slope_x"] == pytest.approx(
        1, abs=0.2
    )
    assert found["time_zero"] - usual()["time_zero"] == pytest.approx(0.02, abs=2e-3)
    assert (
        found["geophone"] == pytest.approx(14, abs=2) and snr(gained(node["up"]), gained(upgoing(node, "xyp").up)) > 15
    )
    assert snr(tipped(CLEAN, 20, 130)["x"], carpet(scatter=0.0, tilt=20.0, tilt_azimuth=130.0)["x"]) > 80


@pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")
@pytest.mark.parametrize("part", [np.s_[8:, 19:], np.s_[12:, :], np.s_[6:7, :], np.s_[6:7, 18:], np.s_[5:7, 17:]])
@pytest.mark.parametrize("components", ["xy", "xyp"])
def test_a_level_node_is_not_turned_whatever_the_spread(part, components):
    found = measured({name: each[part] for name, each in (NODE | {"z": NODE["z"] + rocked(NODE)}).items()}, components)
    assert not levelling(from_record(found)).scale


def test_each_lines_static():
    statics = np.random.default_rng(0).uniform(-0.003, 0.003, 13)
    found = measured(NODE | {name: delayed(NODE[name], statics[:, None]) for name in "zp"}, "p")
    assert np.std((np.array(found["statics"]) - statics)[2:-2]) < 1e-3 and len(found["statics_error"]) == 13
    assert measured(carpet(depth=60.0, seed=2), "p")["statics"][0] is None


def test_one_line_tells_what_it_can():
    line = tipped(carpet(nl=1, ns=96, ds=12.0, scatter=0.0), 12, 60)
    found = measured(line, sx=line["sx"] + 50)
    assert found["shift_x"] == pytest.approx(50, abs=1) and found["tilt"] == pytest.approx(12, abs=2)
    assert not {"shift_y", "heading", "handedness"} & found.keys()
    assert found["calibration"] == pytest.approx(1.5e6, rel=0.05)
    (bare,) = calibrate(CLEAN["z"][6], p=CLEAN["p"][6], dt=DT, dx=37.5)
    assert bare["water_depth"] == pytest.approx(150, rel=0.04) and "time_zero" not in bare


@pytest.mark.parametrize(
    "changes,figures",
    [
        ({"geophone": 10.0}, {"derivative": 0}),
        ({"derivative": 1}, {"derivative": 1}),
        ({"derivative": -1}, {"derivative": -1}),
    ],
)
def test_sensors_from_the_data(changes, figures):
    node = carpet(scatter=0.0, **changes)
    assert figures.items() <= measured(node, "p").items() and snr(gained(node["up"]), gained(upgoing(node).up)) > 16


def test_a_geophone_by_a_recursive_filter_and_from_the_users_figures():
    corner = 2 * np.pi * 14
    node = CLEAN | {"z": -lfilter(*bilinear([1, 0, 0], [1, 1.2 * corner, corner**2], 1 / DT), CLEAN["z"])}
    found = measured(node, "p", settings=CalibrateSettings(geophone=14, damping=0.6, lowcut=0, derivative=0))
    assert (found["geophone"], found["geophone_error"]) == (14, 0) and "damping" in found["given"]
    assert found["calibration"] == pytest.approx(-1.5e6, rel=0.05)
    assert snr(gained(upgoing(CLEAN).up), gained(upgoing(node, cal=found).up)) > 22


def test_a_response_that_no_sensor_has_gets_a_trim():
    node = CLEAN | {"z": lfilter([1, 0, 0, 0, 0, 0, 0.5], 1, CLEAN["z"])}
    assert measured(node, "p")["trim"] and snr(gained(CLEAN["up"]), gained(upgoing(node).up)) > 15


def test_blended_shots_still_calibrate():
    rng = np.random.default_rng(0)
    others, dithers = rng.permutation(13 * 32), rng.uniform(-0.3, 1.2, (13, 32))
    blended = {
        name: CLEAN[name] + delayed(CLEAN[name].reshape(-1, 400)[others].reshape(13, 32, 400), dithers)
        for name in "zxyp"
    }
    found = measured(CLEAN | blended)
    assert found["calibration"] == pytest.approx(1.5e6, rel=0.1) and found["water_depth"] == pytest.approx(150, abs=2)
    assert found["tilt"] < 1.5 and found["calibrated_on"] == "the sea-surface echo"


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
def test_a_model_that_does_not_fit_says_what_was_seen(changes, words):
    with pytest.warns(ObnshearWarning) as said:
        found = measured(CLEAN, "p", **changes())
    assert (
        found["position_doubt"] in str(said[0].message) and not {"water_depth", "shift_x", "time_zero"} & found.keys()
    )
    assert re.search(words, found["position_doubt"]) and found["calibrated_on"] == "the first arrivals"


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


def test_vel_is_obeyed_without_depth():
    assert " at 1498 m/s" in upgoing(CLEAN).report and " at 1500 m/s" in upgoing(CLEAN, vel=1500.0).report
    assert UpDownSettings().vel == 1500


def test_the_true_vertical_comes_back_and_a_slight_tilt_is_left():
    def cleaned(node):
        return subtract(node["z"], dt=DT, **{name: node[name] for name in ("x", "y", "sx", "sy")})

    result = cleaned(tipped(CLEAN, 25, 100))
    assert snr(gained(CLEAN["truth"]), gained(result.signal)) > 35 and "turned by 2" in result.report
    assert "turned" not in cleaned(tipped(CLEAN, 1.5, 100)).report


def test_up_and_down_do_not_depend_on_how_the_node_lies():
    astray = tipped(CLEAN, 20, 45) | {"sx": CLEAN["sx"] + 100}
    result = upgoing(astray, "xyp")
    assert snr(gained(upgoing(CLEAN).up), gained(result.up)) > 30 and snr(CLEAN["z"], result.signal) > 30


def test_the_cost_does_not_grow_with_the_node():
    class Counted:
        """A node of 100 times the shots, whose far ones repeat the near ones."""

        shape, traces = (130, 320, 400), 0

        def __init__(self, data):
            self.data = data

        def __getitem__(self, where):
            line = np.tile(self.data[where[0] % 13], (10, 1))
            Counted.traces += len(line[where[1]])
            return line[where[1:]]

    far = [np.pad(NODE[name], ((0, 117), (0, 288)), constant_values=9e3) for name in ("sx", "sy")]
    gather = ReceiverGather({name: Counted(NODE[name]) for name in "zp"}, DT, Geometry(*far))
    model = measure_node(gather, NodeModel(), torch.device("cpu"))
    assert model.water_depth == pytest.approx(150, abs=1.5) and Counted.traces < 130 * 320 / 4


@pytest.mark.parametrize("line_source", [False, True])
def test_the_ghost_operator_on_rings(line_source):
    """Against a source's field two depths further down: spherical, or the sum of a row of spherical ones."""
    radii, row = 8 * (np.arange(120) + 0.5), np.arange(-2400, 2400, 8.0) if line_source else np.zeros(1)
    near, far = (sum(spherical(np.sqrt(radii**2 + y**2 + height**2)) for y in row) for height in (150, 450))
    ghost = RingGhost(torch.tensor(radii).float(), torch.tensor(TIME).float(), 0.2, 1500.0, line_source)
    assert snr(far[:40, :300], ghost(torch.tensor(near).float()).numpy()[:40, :300]) > 25


def test_a_record_survives_the_round_trip_and_bad_ones_are_refused():
    again = to_record(from_record(usual()))
    assert {key: again[key] for key in usual() if key != "explained"} == {
        k: v for k, v in usual().items() if k != "explained"
    }
    for bad in (
        {"tilt": "steep"},
        {"water_depth": -3},
        {"calibration": 0},
        {"trim": [[1, 2]]},
        {"statics": 3},
        {"lag": True},
    ):
        with pytest.raises(ObnshearError, match=next(iter(bad))):
            from_record(bad)


def survey(*nodes, **keys):
    for name in ("z", "x", "y", "p", "sx", "sy"):
        write(f"{name}.rsf", np.stack([each[name].reshape(13, 32, -1) for each in nodes]), **keys)


def test_the_programs_share_one_model_which_may_be_edited():
    survey(CLEAN, tipped(CLEAN, 20, 45), o1=-0.5, o4=7, d4=1)
    run(f"sfobncal x=x.rsf y=y.rsf p=p.rsf {POSITIONS}", "z.rsf", "cal.jsonl")
    first, second = map(json.loads, Path("cal.jsonl").read_text().splitlines())
    assert (first["format"], first["node"], second["node"]) == (1, 7, 8) and second["tilt"] == pytest.approx(20, abs=1)
    assert first["time_zero"] == pytest.approx(usual()["time_zero"] - 0.5, abs=1e-3)
    line = f"sfjsr lambda=0 x=x.rsf y=y.rsf p=p.rsf {POSITIONS} up=up.rsf"
    run(line, "z.rsf", "a.rsf")
    alone = read("up.rsf")
    Path("edited.jsonl").write_text(json.dumps(second | {"tilt": 0}) + "\r\n\n" + json.dumps(first), "utf-8-sig")
    run(f"{line} cal=edited.jsonl", "z.rsf", "b.rsf")
    assert snr(alone[0], read("up.rsf")[0]) > 60 and snr(CLEAN["z"], read("a.rsf")[1]) > 30
    assert np.array_equal(read("b.rsf"), read("z.rsf"))
    run(f"sfobnqc p=p.rsf {POSITIONS} cal=cal.jsonl format=json", "a.rsf", "qc.json")
    assert all(row["surface"] < -12 for row in json.loads(Path("qc.json").read_text()))
    run("sfobnreport cal.jsonl", stdout="report.html")
    assert "2 nodes" in Path("report.html").read_text()


def test_records_that_do_not_fit_the_data():
    survey(CLEAN, CLEAN)
    for text, words in (
        ('{"node": 1}', "1 records for 2 nodes"),
        ('{"node": 1, "tilt": 200}', "line 1: tilt=200"),
        ('{"format": 2}', "later obnshear"),
        ('{"program": "sfobnsub"}', "expected one of sfobncal"),
        ("water_depth=3", "whole line of JSON"),
        ("", "empty"),
    ):
        Path("cal.jsonl").write_text(text)
        with pytest.raises(ObnshearError, match=words):
            run(f"sfobnsub x=x.rsf {POSITIONS} cal=cal.jsonl", "z.rsf", "a.rsf")
    Path("cal.jsonl").write_text('{"water_depht": 150}')
    assert "the nearest is water_depth" in run(f"sfobnqc {POSITIONS} cal=cal.jsonl", "z.rsf", "qc.txt")


def test_rotation_to_the_survey_and_to_radial_and_transverse():
    survey(tipped(CLEAN, 54.7, 200) | {"sx": CLEAN["sx"] - 60})
    line = f"sfobnrotate x=x.rsf y=y.rsf p=p.rsf {POSITIONS} h1=a.rsf h2=b.rsf"
    run(line, "z.rsf", "v.rsf")
    along = (CLEAN["x"] + 1j * CLEAN["y"]) * np.exp(-1j * np.radians(40))
    assert min(snr(CLEAN["z"], read("v.rsf")), snr(along.real, read("a.rsf")), snr(along.imag, read("b.rsf"))) > 35
    run(f"{line} frame=radial", "z.rsf", "v.rsf")
    radial, transverse = read("a.rsf"), read("b.rsf")
    assert transverse.std() < 0.02 * radial.std() and (radial * CLEAN["p"]).sum() > 0
    write("y.rsf", 0 * CLEAN["y"])
    refused(f"< z.rsf {line} > v.rsf", "tilt is not known")
