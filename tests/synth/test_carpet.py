from dataclasses import replace

import numpy as np
import pytest
import segyio
from in_process import called
from support import DT, carpet, read, read_with_keys, refused, snr

from obnshear.synth.carpet import Carpet
from obnshear.synth.planewaves import Layers, source_spectrum
from obnshear.synth.settings import ModelSettings

STILL = ModelSettings(nt=250, ns=7, nl=3, ds=40.0, dl=60.0, depth=180.0, wander=0.0, vary=0.0, scatter=0.0, azimuth=0.0)
SEABED = (1.8 * 1600 - 1500) / (1.8 * 1600 + 1500)


def half_space(bed=0.0):
    beds = np.zeros((3, 30))
    beds[2, 14] = bed
    return Layers(np.full(3, 1600.0), np.full(3, 400.0), beds, np.zeros((3, 10)))


def spherical(distance):
    """The source's wavelet at that distance in open water."""
    s = 2j * np.pi * np.fft.rfftfreq(2048, DT)
    distance = np.asarray(distance)[..., None]
    return np.fft.irfft(source_spectrum(s, 60) * np.exp(-s * distance / 1500) / distance / DT)[..., :250]


def modelled(layers, **changes):
    return next(Carpet(replace(STILL, **changes), layers).lines(0))


def test_the_downgoing_wave_is_the_analytic_spherical_wave():
    node = modelled(half_space(), surface=False)
    assert snr(spherical(np.hypot(np.hypot(node["sx"], node["sy"]), 174)), node["p"] - node["up"]) > 35


def test_time_and_size_of_a_bed_at_zero_offset():
    with_bed, without = (modelled(half_space(bed), surface=False)["up"][10] for bed in (0.05, 0))
    seconds = 174 / 1500 + 0.3
    spreading = 174 + 0.3 * 1600**2 / 1500
    expected = 0.05 * (1 - SEABED**2) * spherical(1500 * seconds) * 1500 * seconds / spreading
    assert snr(expected[:160], (with_bed - without)[:160]) > 20


@pytest.mark.parametrize("slope", [0.0, 4.0])
def test_time_of_the_first_multiple_in_a_wedge(slope):
    node = modelled(half_space(), slope=slope, ds=100.0)
    # The shot, turned about the edge of the wedge by twice its angle.
    angle, down = np.radians(slope), node["p"] - node["up"]
    path = np.hypot(node["sx"], 3 * 180)
    if slope:
        edge = 180 / np.tan(angle)
        shot, receiver = edge + node["sx"], edge / np.cos(angle)
        path = np.sqrt(shot**2 + receiver**2 - 2 * shot * receiver * np.cos(3 * angle))
    arrival = np.hypot(path, node["sy"]) / 1500
    direct = np.hypot(np.hypot(node["sx"], node["sy"]), 180) / 1500
    late = DT * np.arange(250) > direct[:, None] + 0.17
    delay = DT * ((-down * late).argmax(1) - down.argmax(1))
    assert delay == pytest.approx(arrival - direct, abs=1.01 * DT)


@pytest.mark.slow
def test_what_comes_down_is_what_went_up_mirrored_in_the_sea_surface():
    node = carpet(
        nt=200, dt=0.008, fmax=25.0, ns=64, nl=64, ds=16.0, dl=16.0, depth=100.0, wander=0.0, vary=0.0, zs=12.0
    )
    taper = np.sin(np.pi / 2 * ((500 - np.hypot(node["sx"], node["sy"])) / 300).clip(0, 1)) ** 2
    # Every other line is staggered by half a shot.
    kx, ky, omega = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(256, 16)] * 2, 2 * np.pi * np.fft.rfftfreq(512, 0.008))
    spectrum = np.fft.fft(np.fft.rfft(node["up"] * taper[..., None], 512), 256, 1)
    spectrum[1::2] *= np.exp(-8j * kx[0])
    trip = np.exp(-200 * np.sqrt(kx**2 + ky**2 - (omega / 1500) ** 2 + 0j))
    mirrored = -np.fft.irfft(np.fft.ifft2(np.fft.fft(spectrum, 256, 0) * trip, axes=(0, 1)))[32, 28:36, :200]
    down, late = (node["p"] - node["up"])[32, 28:36], slice(80, 200)  # after the direct wave's bubble
    assert snr(down[:, late], mirrored[:, late]) > 20


def test_mirror_images_agree_with_the_closed_sum():
    flat, mirrored = (modelled(None, tide=tide) for tide in (0.0, 1e-6))
    assert all(snr(flat[name], mirrored[name]) > 35 for name in ("truth", "p", "x", "y", "up"))


def test_horizontal_motion_is_radial_and_z_is_positive_down():
    node = modelled(half_space())
    assert np.abs(node["x"] * node["sy"][:, None] - node["y"] * node["sx"][:, None]).max() < 1e-3 * node["x"].max()
    assert (node["p"] * node["x"] * node["sx"][:, None]).sum() < 0
    impedance = (node["p"][10] @ node["truth"][10]) / (node["truth"][10] @ node["truth"][10])
    assert impedance == pytest.approx(1800 * 1600, rel=0.05)


@pytest.mark.slow
def test_reflections_fill_the_record_and_scatterers_spare_the_hydrophone():
    noisy, clean = (modelled(None, scatter=scatter, nt=500) for scatter in (0.15, 0.0))
    gates = np.square(clean["truth"][:, 100:] * np.arange(100, 500)).reshape(21, 16, 25).mean((0, 2))
    assert gates.min() > 0.01 * gates.max() and np.array_equal(noisy["truth"], clean["z"])
    assert snr(clean["z"], noisy["z"]) < 8 and snr(clean["p"], noisy["p"]) > 30


def test_its_segy_holds_the_same_node():
    called("sfobnmodel physics=planewave nt=100 ns=6 nl=3 y=y.rsf sx=sx.rsf sy=sy.rsf segy=a.sgy > z.rsf")
    with segyio.open("a.sgy", ignore_geometry=True) as file:
        traces, codes, east = file.trace.raw[:], file.attributes(29)[:], file.attributes(73)[:] - file.attributes(81)[:]
    for name, code in (("z", 12), ("y", 13)):
        assert snr(read(f"{name}.rsf").reshape(18, 100), traces[codes == code]) > 110
    assert east[codes == 12] / 100 == pytest.approx(read("sx.rsf").ravel(), abs=0.01)


def test_program_writes_nodes_on_axis_4():
    called("sfobnmodel physics=planewave nt=100 ns=6 nl=3 nr=2 roll=n wander=0 sx=sx.rsf sy=sy.rsf up=u.rsf > z.rsf")
    sx, keys = read_with_keys("sx.rsf")
    assert read("z.rsf").shape == read("u.rsf").shape == (2, 3, 6, 100) and keys["unit"] == "m"
    assert read("z.rsf").any(-1).all() and read("u.rsf").any(-1).all()
    assert sx[:, :2, 0, 0].tolist() == [[-36, -30], [-60, -54]] and read("sy.rsf")[0, :, 0, 0].tolist() == [-50, 0, 50]
    refused("sfobnmodel physics=planewave slope=10 ds=50 > z.rsf", "depth=")
    refused("sfobnmodel up=up.rsf > z.rsf", "up=")
