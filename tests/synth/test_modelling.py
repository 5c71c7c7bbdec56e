import numpy as np
import pytest
from in_process import called
from scipy.special import hankel2
from support import read, read_with_keys, refused, ricker, snr, write

from obnshear.io.header import Axis
from obnshear.synth.modelling import Survey
from obnshear.synth.settings import ModelSettings

SMALL = {"nt": 150, "ns": 9, "ds": 24.0, "freq": 12.0, "dx": 4.0, "zs": 40.0, "vs": 600.0}


def water_waves(across, down):
    """Pressure and vertical velocity of a line source in open water, from the Hankel function."""
    time = 0.004 * (np.arange(4096) - 2048)
    omega = 2 * np.pi * np.fft.rfftfreq(4096, 0.004)[1:]
    source, distance = np.fft.rfft(np.fft.ifftshift(ricker(time, 12)))[1:], np.hypot(across, down)[:, None]
    pressure = 1000 * omega / 4 * hankel2(0, omega * distance / 1500) * source
    radial = -1j * omega / (4 * 1500) * hankel2(1, omega * distance / 1500) * source
    fields = pressure, radial * down / distance, radial * -across[:, None] / distance
    return np.array([np.fft.irfft(np.pad(field, ((0, 0), (1, 0))))[:, :150] for field in fields])


def modelled(vp, wanted, **settings):
    given = np.array([vp], float), Axis(len(vp), 0.0, 4.0), Axis(1)
    return next(Survey(ModelSettings(**{**SMALL, **settings}), given).gathers(wanted))


@pytest.mark.parametrize("physics", ["acoustic", "elastic"])
def test_direct_wave_and_ghost_in_time_amplitude_and_sign(physics):
    gather = modelled([1500] * 100, ["p", "z", "x"], physics=physics, zr=200.0, azimuth=0.0)
    offset = 24.0 * np.arange(-4, 5)
    for number, (name, depth) in enumerate([("p", 200), ("z", 202), ("x", 204)]):
        expected = water_waves(offset, depth - 40) - water_waves(offset, depth + 40)
        assert snr(expected[number], gather[name]) > 22, name


@pytest.mark.parametrize("physics", ["acoustic", "elastic"])
def test_reflection_coefficient_at_normal_incidence(physics):
    common = {"physics": physics, "zr": 60.0, "surface": False, "scatter": 0.0}
    reflection = (
        modelled([1500] * 80 + [2000] * 30, ["p"], **common)["p"] - modelled([1500] * 110, ["p"], **common)["p"]
    )
    mirror_image = water_waves(np.zeros(1), 2 * 318 - 40 - 60)[0, 0]
    impedance = 310 * 2000**0.25 * 2000
    coefficient = reflection[4] @ mirror_image / (mirror_image @ mirror_image)
    assert coefficient == pytest.approx((impedance - 1.5e6) / (impedance + 1.5e6), rel=0.04)


@pytest.mark.slow
def test_scatterers_disturb_z_far_more_than_p():
    called("sfobnmodel nt=250 ns=16 freq=8 bottom=150 nr=2 scatter=0.25 p=p.rsf truth=t.rsf y=y.rsf > z.rsf")
    called("sfobnmodel nt=250 ns=16 freq=8 bottom=150 nr=2 scatter=0 dx=4 p=p0.rsf > z0.rsf")
    z, keys = read_with_keys("z.rsf")
    assert z.shape == (2, 16, 250) and (keys["o2"], keys["d2"]) == ("-96.0", "12.0")
    assert snr(read("z0.rsf"), read("t.rsf")) > 80
    assert snr(read("p0.rsf"), read("p.rsf")) > snr(read("t.rsf"), z) + 10 and snr(read("t.rsf"), z) < 50


def test_a_model_in_kilometres():
    vp = [1500] * 80 + [2000] * 20  # open water would be the same in any unit
    write("vp.rsf", np.array([vp] * 3), d1=0.004, unit1="km", d2=0.1, unit2="km")
    called("sfobnmodel physics=acoustic vp=vp.rsf nt=150 ns=9 ds=24 freq=12 dx=4 zs=40 zr=200 > z.rsf")
    assert snr(modelled(vp, ["z"], physics="acoustic", zr=200.0)["z"], read("z.rsf")) > 80


@pytest.mark.parametrize(
    "words,cause", [("dx=12", "disperses"), ("step=0.004", "unstable"), ("dx=2.5", "divides"), ("dt=0.02", "aliases")]
)
def test_bad_grids(words, cause):
    refused(f"sfobnmodel {words} > z.rsf", words, cause)


def test_shear_waves_are_absorbed_as_q_says_and_the_water_is_not():
    # The force of the in-line sensor, deep in a solid, sends shear straight up. It is heard as it meets the seabed.
    common = {"zr": 200.0, "zs": 8.0, "azimuth": 0.0, "scatter": 0.0, "surface": False, "nt": 130, "ns": 3}
    lossless, lossy = (modelled([1500] * 5 + [2000] * 60, ["x"], q=q, **common)["x"][0] for q in (None, 20.0))
    before, after = (np.abs(np.fft.rfft(each[55:], 250))[12] for each in (lossless, lossy))  # at 12 Hz
    assert np.log(before / after) == pytest.approx(np.pi * 12 / 20 * 184 / 600, rel=0.2)
    assert snr(*(modelled([1500] * 60, ["p"], zr=100.0, q=q)["p"] for q in (None, 5.0))) > 60


def test_the_dipping_earth_has_its_dip_and_does_not_depend_on_the_spread():
    wide, narrow = (Survey(ModelSettings(earth="dipping", dip=8.0, ds=25.0, ns=ns, bottom=900.0)) for ns in (81, 21))
    first = (wide.vp.shape[1] - narrow.vp.shape[1]) // 2
    assert wide.vp[:-9, first : first + narrow.vp.shape[1]] == pytest.approx(narrow.vp[:-9], rel=1e-3)
    down, along = (each[200:-9] for each in np.gradient(wide.vp))
    assert 3 < np.degrees(np.abs(along).mean() / np.abs(down).mean()) < 12


def test_a_cable_with_positions_has_its_receivers_on_axis_4():
    called("sfobnmodel physics=acoustic nt=40 ns=5 ds=20 nr=2 dr=20 roll=n freq=9 sx=sx.rsf sy=sy.rsf > z.rsf")
    assert read("z.rsf").shape == (2, 1, 5, 40) and not read("sy.rsf").any()
    assert read("sx.rsf").ravel() == pytest.approx([-40, -20, 0, 20, 40, -60, -40, -20, 0, 20])
