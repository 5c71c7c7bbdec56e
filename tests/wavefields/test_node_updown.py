import re

import numpy as np
import pytest
from support import DT, carpet, gained, hyperbolas, read, shell, snr, write

from obnshear import ObnshearWarning, UpDownSettings, updown

NODE = carpet()


def separated(z=NODE["truth"], node=NODE, **settings):
    return updown(z, p=node["p"], dt=DT, sx=node["sx"], sy=node["sy"], settings=UpDownSettings(**settings))


def score(result, node=NODE):
    return snr(gained(node["up"]), gained(result.up))


def test_the_full_angle_beats_a_plain_sum():
    plain = snr(gained(NODE["up"]), gained(NODE["p"] - 1.5e6 * NODE["truth"]) / 2)
    assert score(separated(calib=False, lam=0)) > max(plain + 6, 18)


def test_one_calibration_is_found_and_reported_and_clean_data_stay():
    result = separated(-500 * NODE["truth"])
    gain = float(re.search(r"P is (\S+) times Z, which is positive up", result.report)[1])
    assert gain == pytest.approx(3000, rel=0.1) and score(result) > 17 and not result.noise.any()
    assert result.filter.shape == (11,) and np.allclose(result.up + result.down, NODE["p"], atol=1e-3)


def test_gaps_leave_the_other_traces_as_they_were():
    live = np.ones((13, 32, 1), bool)
    live[2], live[7, 3:9] = False, False
    holed = separated(NODE["truth"] * live, NODE | {"p": NODE["p"] * live}, calib=False, lam=0).up
    assert snr(separated(calib=False, lam=0).up * live, holed) > 35 and not (holed * ~live).any()


def test_noise_apart_from_the_signal_is_removed_and_a_given_lambda_is_obeyed():
    node = carpet(ds=12.0, ns=96, nl=7)
    slow = np.stack([hyperbolas(line, (400, 600), 14, (96, 400), 6) for line in range(7)])
    z = node["truth"] + slow * gained(node["truth"]).std() / gained(slow).std()
    assert score(separated(z, node), node) > score(separated(z, node, lam=0), node) + 3
    assert separated(lam=1.3, calib=False).noise.any()


def test_without_a_multiple_it_says_that_the_fields_may_be_swapped():
    deep = carpet(depth=700.0, nt=300)
    with pytest.warns(ObnshearWarning, match="may be swapped"):
        assert "positive up" in separated(-deep["truth"], deep).report


def test_program():
    for name, data in NODE.items():
        write(f"{name}.rsf", np.stack([data.reshape(13, 32, -1)] * 2))
    shell("cat truth.rsf | sfjsr p=p.rsf sx=sx.rsf sy=sy.rsf up=u.rsf down=d.rsf filter=f.rsf jobs=2 > clean.rsf")
    assert snr(separated().up, read("u.rsf")[1]) > 50 and snr(NODE["p"], (read("u.rsf") + read("d.rsf"))[0]) > 100
    assert read("f.rsf").shape == (2, 1, 1, 11) and np.array_equal(read("clean.rsf"), read("truth.rsf"))
