"""sfradonshear vnmo=, on shear that is faster than water."""

import numpy as np
import pytest
from in_process import called
from support import DT, amplitude, read, refused, ricker, snr, write

from obnshear import ObnshearError, radon_shear

TIME, ALONG = DT * np.arange(750), 25.0 * (np.arange(121) - 60.3)
PAIRS = [0, 1500, 3, 3000]


def events(offset, apexes, speed):
    return sum((-1) ** n * ricker(TIME - np.hypot(t0, offset[:, None] / speed(t0)), 18) for n, t0 in enumerate(apexes))


def signal(offset=ALONG):
    primaries = events(offset, np.arange(0.45, 2.9, 0.17), lambda t0: 1500 + 500 * t0)
    return primaries + events(offset, (0.03, 0.09, 0.15, 0.21), lambda _: 1500)


def converted(offset=ALONG):
    """Their apparent speed is over 1500 m/s on every trace."""
    return events(offset, (1.0, 1.21, 1.5, 1.73, 1.95), lambda _: 1200) * (np.abs(offset) < 1300)[:, None]


@pytest.mark.parametrize("vnmo", [PAIRS, "auto"])
@pytest.mark.slow
def test_converted_waves_go_and_the_signal_stays(vnmo):
    z = signal() + converted()
    plain, cut = (radon_shear(z, dt=DT, offsets=ALONG, vnmo=each).signal for each in (None, vnmo))
    assert snr(signal(), cut) > snr(signal(), plain) + 2.5 and amplitude(signal(), cut) == pytest.approx(1, abs=0.05)
    assert snr(signal(), radon_shear(signal(), dt=DT, offsets=ALONG, vnmo=vnmo).signal) > 25


def test_the_velocity_is_found_over_a_dip():
    along = ALONG[:, None]
    dipping = sum(ricker(TIME - np.hypot(t0, along / 2200) - 6e-5 * along, 18) for t0 in (1.4, 2, 2.4))
    report = radon_shear(dipping, dt=DT, offsets=ALONG, vnmo="auto").report
    assert float(report.split("vnmo=")[1].split(",")[5]) == pytest.approx(2200, rel=0.05)  # at 2 s


@pytest.mark.slow
def test_the_multiples_of_deep_water_and_refractions_are_kept():
    kept = events(ALONG, (0.4, 1.2, 2.0, 2.8), lambda _: 1500) + ricker(TIME - 0.3 - np.abs(ALONG)[:, None] / 2500, 18)
    assert snr(kept, radon_shear(kept, dt=DT, offsets=ALONG, vnmo=PAIRS).signal) > 25


@pytest.mark.slow
def test_lines_off_the_node_at_any_bearing_and_every_form_of_the_velocity():
    places = (ALONG + 1j * np.array([[0], [600]])) * np.exp(0.7j)
    truth, noise = (np.array([each(np.abs(line)) for line in places]) for each in (signal, converted))
    write("z.rsf", truth + noise)
    write("sx.rsf", places.real[..., None])
    write("sy.rsf", places.imag[..., None])
    write("v.rsf", np.linspace(1.5, 3, 31), d1=0.1)
    expected = radon_shear(truth + noise, dt=DT, sx=places.real, sy=places.imag, vnmo=PAIRS).signal
    assert snr(truth[1], expected[1]) > snr(truth[1], truth[1] + noise[1]) + 2.5
    for vnmo in "0,1500,3,3000", "v.rsf":
        called(f"< z.rsf sfradonshear sx=sx.rsf sy=sy.rsf vnmo={vnmo} > out.rsf")
        assert snr(expected, read("out.rsf")) > 50


def test_bad_velocities_and_dead_gathers():
    write("z.rsf", np.zeros((3, 8, 40)))
    write("v.rsf", np.full((2, 5), 2000))
    causes = {"1,2,3": "pairs", "2,2000,1,1800": "rise", "50": "m/s", "v.rsf": "each of 3", "1,,": "commas"}
    for vnmo, cause in causes.items():
        refused(f"< z.rsf sfradonshear vnmo={vnmo} > out.rsf", "vnmo", cause)
    refused("< z.rsf sfradonshear vnmo=auto kind=parabolic > out.rsf", "kind=linear")
    called("< z.rsf sfradonshear vnmo=auto model=m.rsf > out.rsf")
    assert not read("out.rsf").any()
    with pytest.raises(ObnshearError, match="auto"):
        radon_shear(np.ones((4, 8)), dt=DT, offsets=np.arange(4), vnmo="fast")
