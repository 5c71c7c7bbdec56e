"""sfhpas: remove shear leakage with a network that learns from the horizontals."""

import functools
from dataclasses import dataclass, replace

from obnshear.cli.models import ModelFiles, load_model, trained_model
from obnshear.cli.nodes import Positions, TraceHeaders
from obnshear.cli.offsets import OFFSET_HELP, axis_has_offsets, read_lines
from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.cli.units import Outcome, Survey, Unit, process_gathers
from obnshear.errors import warn
from obnshear.io.modelfile import Model
from obnshear.io.reader import RsfReader
from obnshear.params import Compute, Settings, input_file, output_file
from obnshear.slow.line import Line, follows_moveout
from obnshear.slow.settings import HpasSettings


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    x: str | None = input_file("One horizontal component, sampled like the input. Optional with load=.")
    y: str | None = input_file("The other horizontal component.")
    offset: str | None = input_file(OFFSET_HELP)
    noise: str | None = output_file("What was removed: output + noise = input.")


def _one_gather(gather: Unit, model: Model, settings: Compute) -> Outcome:
    from obnshear.slow.hpas import apply_hpas

    horizontals = {name: gather[name] for name in "xy" if name in gather}
    return Outcome.of(apply_hpas(model, gather[MAIN], settings, horizontals, gather.get("line")))


def _lines(run: Run, z: RsfReader) -> list[Line]:
    return [Line(along, offset, z.header.times) for along, offset in zip(*read_lines(run, z), strict=True)]


def _work(run: Run) -> None:
    z, settings = run.gathers(), run.settings(HpasSettings)
    on_axis, horizontals, lines = not any(map(run.path, ("offset", "sx", "sy"))), {}, []
    if not (loaded := load_model(run, z.header)):
        run.require("x", "y")
        horizontals, lines = run.companions(z, "x", "y"), _lines(run, z)
    elif follows_moveout(loaded):
        if not (horizontals := run.companions(z, "x", "y")):
            warn("found no x= or y=, so converted waves are told from Z alone, and more of them stay")
        # Axis 2 is trusted only if the training took it for the offset too.
        if not on_axis or (loaded.scaling.get("axis") and axis_has_offsets(z.header)):
            lines = _lines(run, z)
        else:
            warn("found no offset= or sx=, so the node is taken to lie under the earliest arrivals")
    writers = run.writers(z.header, {"noise": {}})

    def train() -> Model:
        from obnshear.slow.hpas import train_hpas

        checked = run.settings(Survey).onerror == "stop"
        vertical, *others = (run.volume(each, checked) for each in (z, *horizontals.values()))
        model = train_hpas(vertical, others, lines, z.header.dt, settings)
        return replace(model, scaling=model.scaling | {"axis": 1}) if on_axis and follows_moveout(model) else model

    if model := trained_model(run, z.header, loaded, train):
        method = functools.partial(_one_gather, model=model, settings=run.settings(Compute))
        readers = {MAIN: z} | (horizontals if follows_moveout(model) else {})
        process_gathers(run, readers, writers, method, {"line": lines} if lines else None)


program = Program(
    name="sfhpas",
    summary="Remove shear from Z with a network trained on the horizontals (HPAS).",
    usage="< z.rsf sfhpas x=x.rsf y=y.rsf noise=shear.rsf > clean.rsf",
    notes="""
        One model is trained for the whole file, on up to ntrain gathers spread over it. To split a survey, train once
        with save= and give each job load=. With sx= and sy=, each line of a node is cleaned at its true offsets.

        By default a network learns from the horizontals' own shear. If that is mostly converted waves, it tells them
        by their dip and by where the horizontals have them, so give x=, y= and the offsets with load= too. If a quarter
        is slower than vcut, a small U-Net learns those events with their apexes, and needs only Z to apply.

        recipe=published is Cong et al. (2026): a DnCNN learns z - s from z + s, where s is what Radon finds slower than
        vcut on the horizontals. verb=y reports the paper's checks of its assumptions.
    """,
    groups=(Files, Positions, ModelFiles, HpasSettings, Survey, TraceHeaders),
    work=_work,
)
