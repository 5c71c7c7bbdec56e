"""Redraw the picture of edits.md: `python docs/edits.py`."""

import runpy
from pathlib import Path

import numpy as np

import obnshear
from obnshear.io.header import Axis
from obnshear.qc.panels import draw
from obnshear.qc.section import Section
from obnshear.qc.settings import PlotSettings
from obnshear.synth.carpet import Carpet
from obnshear.synth.settings import ModelSettings

DOCS = Path(__file__).absolute().parent

if __name__ == "__main__":
    (line,) = Carpet(ModelSettings(nt=400, ns=64, nl=1, ds=12.0, depth=150.0, vs=250.0, fmax=45.0)).lines(0)
    z, x, time = line["truth"] + line["x"], line["x"].copy(), Axis(400, 0.0, 0.004, "Time", "s")
    x[20] += 20 * x.std() * np.random.default_rng(0).normal(size=400)
    x[45, 250:253] = z[30, 320:323] = 50 * np.abs(z).max()
    result = obnshear.subtract(z, dt=time.d, x=x)
    panels = {"X: a noisy trace and a spike": x, "Z: a spike": z, "Cleaned Z": result.signal, "Removed": result.noise}
    sections = [Section(data, time, Axis(64, 1.0, 1.0, "Trace"), title).gained(1) for title, data in panels.items()]
    draw(sections, PlotSettings(pclip=97)).savefig(DOCS / "edits.png", dpi=80)
    runpy.run_path(str(DOCS.parent / "book/obnshear/pictures.py"))["shrink"](*[str(DOCS / "edits.png")] * 2)
