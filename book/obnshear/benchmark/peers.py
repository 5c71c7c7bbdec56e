"""Other tools on the same jobs: `< in.rsf python peers.py NAME [arguments] > out.rsf`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from obnshear.io.header import Header
from obnshear.io.reader import RsfReader
from obnshear.io.writer import Outputs
from obnshear.slow.settings import RadonSettings
from obnshear.traces import Array

sys.path.append("../hpas")
from leaking import late_gain  # noqa: E402

CUT = RadonSettings()
SLOWNESSES = np.linspace(-1 / CUT.vmin, 1 / CUT.vmin, 601)


def write(path: str | None, header: Header, data: Array, **keys: int) -> None:
    outputs = Outputs("peer", "./", None, False)
    outputs.rsf(path, header, keys).write(data)
    outputs.commit()


def madagascar(line: str, result: str, shape: tuple[int, ...]) -> Array:
    path = f"{os.environ['RSFROOT']}/bin:{os.environ['PATH']}"
    subprocess.run(
        line, shell=True, check=True, stderr=subprocess.DEVNULL, env={**os.environ, "PATH": path, "DATAPATH": "./"}
    )
    return RsfReader(result).read(*shape)


def sflpf(z: Array, header: Header, *horizontals: str) -> Array:
    """Nonstationary matching filters of 11 taps for each horizontal."""
    references = [RsfReader(path).read(*z.shape) for path in horizontals]
    write("z.rsf", header, z)
    write(
        "lags.rsf", header, np.array([np.roll(each, 2 * lag, -1) for each in references for lag in range(-2, 9)]), n3=22
    )
    return z - madagascar(
        "< lags.rsf sflpf match=z.rsf pred=leak.rsf rect1=500 rect2=40 niter=30 > f.rsf", "leak.rsf", z.shape
    )


def sfradon(z: Array, header: Header) -> Array:
    """Damped least squares, with our default's range and cut."""
    write("z.rsf", header, z)
    x, first, step, cut = header.axis(2), SLOWNESSES[0], SLOWNESSES[1] - SLOWNESSES[0], 1 / CUT.vcut
    line = (
        f"< z.rsf sfradon adj=y inv=y eps=1 np={len(SLOWNESSES)} p0={first} dp={step} | sfcut min2={-cut} max2={cut} | "
        f"sfradon adj=n nx={x.n} dx={x.d} ox={x.o} > shear.rsf"
    )
    return z - madagascar(line, "shear.rsf", z.shape)


def sfnmo(z: Array, header: Header, pairs: str, sparse: str) -> Array:
    """The processor's flow: mute, correct for moveout, model what is left curved, and subtract that after inverse NMO.

    The damping and the cut are the best of a few trials.
    """
    times, speeds = np.array(pairs.split(","), float).reshape(-1, 2).T
    x, nmo = header.axis(2), "velocity=v.rsf half=n"
    late, radon = late_gain(header, x.values[None], 60)[0], f"parab=y x0={np.abs(x.values).max()}"
    write("z.rsf", header, z * late)
    speed = np.tile(np.interp(header.times, times, speeds), z[..., 0, 0].size)
    write("v.rsf", header, speed, n2=1)
    line = (
        f"< z.rsf sfnmo {nmo} | sfradon adj=y inv=y {sparse} eps=30 {radon} np=141 p0=-0.2 dp=0.01 | sfcut max2=0.08 | "
        f"sfradon adj=n {radon} nx={x.n} dx={x.d} ox={x.o} | sfinmo {nmo} > shear.rsf"
    )
    return z - madagascar(line, "shear.rsf", z.shape) * late / header.times.clip(min=0.01) ** 2


def pylops(z: Array, header: Header) -> Array:
    """Ten steps of LSQR up to 60 Hz, with our default's range and cut."""
    from pylops.optimization.basic import lsqr
    from pylops.signalprocessing import FourierRadon2D

    length = 1 << (z.shape[-1] * 9 // 8).bit_length()
    band = 0, int(60 * header.dt * length)
    radon = FourierRadon2D(header.times, header.axis(2).values, SLOWNESSES, length, flims=band, dtype="float32")
    panel = lsqr(radon, z.ravel(), niter=10)[0].reshape(radon.dims)
    return z - radon @ (panel * (np.abs(SLOWNESSES) > 1 / CUT.vcut)[:, None])


def pydrr(cube: Array, header: Header, python: str) -> Array:
    """sfmssa's defaults, in pydrr's own Python."""
    np.save("in.npy", cube.T)
    call = f"pydrr.drr3d_win(numpy.load('in.npy'), 0, 125, {header.dt}, 3, 3, 0, 32, 16, 16, 0.5, 0.5, 0.5)"
    subprocess.run(
        [python, "-c", f"import numpy, pydrr; numpy.save('out.npy', {call})"], check=True, stdout=subprocess.DEVNULL
    )
    return np.load("out.npy").T


def main(name: str, *arguments: str) -> None:
    reader, here = RsfReader(None), Path.cwd()
    data = reader.read(*reader.sizes[::-1])
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        result = {each.__name__: each for each in (sflpf, sfradon, sfnmo, pylops, pydrr)}[name](
            data, reader.header, *(str(here / each) if (here / each).exists() else each for each in arguments)
        )
        os.chdir(here)
    write(None, reader.header, result)


if __name__ == "__main__":
    main(*sys.argv[1:])
