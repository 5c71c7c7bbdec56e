"""A shallow cable over an elastic earth, with converted waves. Its tests fail if nothing is done, or signal is lost."""

import numpy as np
import pytest
from support import DT, amplitude, elastic_cable, snr

from obnshear import SubtractSettings, calibrate, subtract
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.qc.guided import by_hydrophone

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::obnshear.ObnshearWarning")]


def cleaned(z, keys=("x", "y", "p", "sx", "sy"), **settings):
    others = {key: elastic_cable()[key] for key in keys}
    return subtract(z, dt=DT, dx=25.0, settings=SubtractSettings(**settings), **others).signal


def is_better_and_whole(result):
    cable = elastic_cable()
    time = DT * np.arange(result.shape[-1])
    late = time * (time > np.hypot(cable["sx"], 40)[..., None] / 1400 + 0.15)
    truth, z = cable["truth"], cable["z"]
    kept = amplitude(truth * late, result * late) / amplitude(truth * late, z * late)
    first = time - late
    return (
        snr(truth * late, result * late) > snr(truth * late, z * late) + 2.5
        and abs(kept - 1) < 0.07
        and snr(truth * first, result * first) > snr(truth * first, z * first) - 0.3
    )


def test_the_default_and_the_test_itself():
    z, result = elastic_cable()["z"], cleaned(elastic_cable()["z"])
    assert is_better_and_whole(result)
    assert not is_better_and_whole(z) and not is_better_and_whole(result - 0.1 * elastic_cable()["truth"])
    assert not is_better_and_whole(cleaned(z, method="ratio"))


@pytest.mark.parametrize("keys", [("x", "y", "p"), ("p", "sx", "sy")], ids=["no positions", "P alone"])
def test_with_less(keys):
    assert is_better_and_whole(cleaned(elastic_cable()["z"], keys))


@pytest.mark.parametrize("keys", [("x", "y", "p", "sx", "sy"), ("x", "y", "p"), ("p", "sx", "sy")])
def test_clean_z_comes_through(keys):
    assert snr(elastic_cable()["truth"], cleaned(elastic_cable()["truth"], keys)) > 45


def test_the_calibration():
    cable = elastic_cable()
    (found,) = calibrate(cable["z"], dt=DT, p=cable["p"], sx=cable["sx"], sy=cable["sy"])
    assert found["water_depth"] == pytest.approx(37.5, abs=2.5)
    assert found["calibration"] == pytest.approx(1.5e6, rel=0.25)


@pytest.mark.parametrize("strength", [0.5, 2, 8])
def test_the_signal_kept_is_within_its_error(strength):
    cable = elastic_cable()
    raw = {"z": cleaned(cable["z"], strength=strength), "input": cable["z"], "p": cable["p"], "truth": cable["truth"]}
    found = by_hydrophone(ReceiverGather(raw, DT, Geometry(cable["sx"], cable["sy"])), NodeModel())
    assert found["signal_kept"] == pytest.approx(found["signal_kept_true"], abs=min(8, 3 * found["signal_kept_error"]))
