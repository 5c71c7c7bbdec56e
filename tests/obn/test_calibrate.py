import numpy as np
import pytest
from nodes_as_they_lie import CLEAN, NODE, delayed, measured, spherical, tipped, upgoing, usual
from scipy.signal import bilinear, lfilter
from support import DT, carpet, gained, rocked, snr

from obnshear import CalibrateSettings, UpDownSettings, calibrate
from obnshear.obn.estimate.measure import measure_node
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.rotation import levelling
from obnshear.obn.records import from_record


@pytest.mark.parametrize("depth,speed,origin", [(80.0, 1500.0, 0.05), (233.0, 1480.0, 0.0), (410.0, 1530.0, -0.1)])
@pytest.mark.slow
def test_water_position_and_clock_of_analytic_waves(depth, speed, origin):
    lateral = np.hypot(NODE["sx"] - 70, NODE["sy"] + 90)
    paths = np.hypot(lateral, depth * np.arange(1, 30, 2)[:, None, None])
    down = (-0.3) ** np.arange(15)[:, None, None, None] * spherical(paths, speed, origin)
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


@pytest.mark.slow
def test_a_level_node_among_scatterers_and_one_that_rocks():
    for found in (usual(), measured(z=NODE["z"] + rocked(NODE))):
        assert found["tilt"] < 1.5 and found["heading"] == pytest.approx(320, abs=1) and found["handedness"] == 1
        assert found["water_depth"] == pytest.approx(150, abs=1.5) and 0 < found["water_depth_error"] < 2
        assert found["calibration"] == pytest.approx(1.5e6, rel=0.1) and found["derivative"] == 0


@pytest.mark.slow
def test_the_notch_of_a_near_scatterer_makes_no_accelerometer():
    found = measured(components="p", z=NODE["truth"] + 0.85 * np.roll(NODE["truth"], 6, -1))
    hertz = np.array([12.0, 30.0, 42.0])
    notched = (1 + 0.85 * np.exp(-2j * np.pi * hertz * 6 * DT)) / 1.5e6
    assert not found.get("derivative") and np.abs(from_record(found).response(hertz)) == pytest.approx(
        abs(notched), rel=0.35
    )


def test_without_a_hydrophone_far_shots_do_not_turn_the_picks_to_the_horizontals():
    found = measured(carpet(nt=250, ns=48, nl=7, dl=150.0), "xy")
    assert found["time_zero"] == pytest.approx(usual()["time_zero"], abs=3e-3)
    assert (found["shift_x"], found["shift_y"], found["water_depth"]) == pytest.approx((0, 0, 150), abs=3)


def test_without_a_hydrophone_early_scattered_shear_does_not_bias_the_tilt():
    node = carpet(nt=200, ns=41, ds=25.0, nl=7, seed=7, vs=300.0, depth=200.0, fmax=60.0)
    assert measured(tipped(node, 15, 0), "xy")["tilt"] == pytest.approx(15, abs=1)


@pytest.mark.parametrize(
    "degrees,azimuth,handedness,components", [(15, 70, 1, "xyp"), (54.7, 200, -1, "xyp"), (80, 310, 1, "xy")]
)
@pytest.mark.slow
def test_any_tilt_and_either_handedness(degrees, azimuth, handedness, components):
    node = tipped(NODE, degrees, azimuth)
    found = measured(node, components, y=handedness * node["y"])
    assert found["tilt"] == pytest.approx(degrees, abs=1.5) and found["tilt_azimuth"] == pytest.approx(azimuth, abs=5)
    assert found["heading"] == pytest.approx(320, abs=2) and found["handedness"] == handedness
    assert "p" not in components or found["calibration"] == pytest.approx(1.5e6, rel=0.1)


@pytest.mark.slow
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
@pytest.mark.slow
def test_a_level_node_is_not_turned_whatever_the_spread(part, components):
    found = measured({name: each[part] for name, each in (NODE | {"z": NODE["z"] + rocked(NODE)}).items()}, components)
    assert not levelling(from_record(found)).scale


@pytest.mark.slow
def test_each_lines_static():
    statics = np.random.default_rng(0).uniform(-0.003, 0.003, 13)
    found = measured(NODE | {name: delayed(NODE[name], statics[:, None]) for name in "zp"}, "p")
    assert np.std((np.array(found["statics"]) - statics)[2:-2]) < 1e-3 and len(found["statics_error"]) == 13
    assert measured(carpet(depth=60.0, seed=2), "p")["statics"][0] is None


@pytest.mark.slow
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
@pytest.mark.slow
def test_sensors_from_the_data(changes, figures):
    node = carpet(scatter=0.0, **changes)
    assert figures.items() <= measured(node, "p").items() and snr(gained(node["up"]), gained(upgoing(node).up)) > 16


@pytest.mark.slow
def test_a_geophone_by_a_recursive_filter_and_from_the_users_figures():
    corner = 2 * np.pi * 14
    node = CLEAN | {"z": -lfilter(*bilinear([1, 0, 0], [1, 1.2 * corner, corner**2], 1 / DT), CLEAN["z"])}
    found = measured(node, "p", settings=CalibrateSettings(geophone=14, damping=0.6, lowcut=0, derivative=0))
    assert (found["geophone"], found["geophone_error"]) == (14, 0) and "damping" in found["given"]
    assert found["calibration"] == pytest.approx(-1.5e6, rel=0.05)
    result = gained(upgoing(node, cal=found).up)
    assert snr(gained(upgoing(CLEAN).up), result) > 22 and snr(gained(CLEAN["up"]), result) > 15


@pytest.mark.slow
def test_a_response_that_no_sensor_has_gets_a_trim():
    node = CLEAN | {"z": lfilter([1, 0, 0, 0, 0, 0, 0.5], 1, CLEAN["z"])}
    assert measured(node, "p")["trim"] and snr(gained(CLEAN["up"]), gained(upgoing(node).up)) > 15


@pytest.mark.slow
def test_blended_shots_still_calibrate():
    rng = np.random.default_rng(0)
    others, dithers = rng.permutation(13 * 32), rng.uniform(-0.3, 1.2, (13, 32))
    blended = {
        name: CLEAN[name] + delayed(CLEAN[name].reshape(-1, 400)[others].reshape(13, 32, 400), dithers)
        for name in "zxyp"
    }
    found = measured(CLEAN | blended)
    assert found["calibration"] == pytest.approx(1.5e6, rel=0.25) and found["water_depth"] == pytest.approx(150, abs=2)
    assert found["calibration"] == pytest.approx(1.5e6, abs=3 * found["calibration_error"])
    assert found["tilt"] < 1.5 and found["calibrated_on"] == "the sea-surface echo"


@pytest.mark.slow
def test_vel_is_obeyed_without_depth():
    assert " at 1498 m/s" in upgoing(CLEAN).report and " at 1500 m/s" in upgoing(CLEAN, vel=1500.0).report
    assert UpDownSettings().vel == 1500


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
    model = measure_node(gather, NodeModel())
    assert model.water_depth == pytest.approx(150, abs=1.5) and Counted.traces < 130 * 320 / 4
