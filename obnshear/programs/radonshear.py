"""sfradonshear: separate slow shear from P by moveout."""

import functools
from dataclasses import dataclass

from obnshear.cli.nodes import Positions, TraceHeaders
from obnshear.cli.offsets import OFFSET_HELP, read_lines
from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.cli.units import Outcome, Survey, Unit, process_gathers
from obnshear.cli.vnmo import given_velocities
from obnshear.params import Settings, input_file, output_file, param
from obnshear.slow.line import Line
from obnshear.slow.settings import RadonSettings
from obnshear.slow.slopes import panel_axis
from obnshear.traces import Array


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    offset: str | None = input_file(OFFSET_HELP)
    vnmo: str | None = param(
        None,
        "The P waves' RMS velocity, in m/s or km/s: a number; pairs such as 0,1500,2,2200 of seconds and velocity; an "
        "RSF file with time on axis 1, for all gathers or for each; or auto. It replaces vcut.",
    )
    noise: str | None = output_file("What was removed: output + noise = input.")
    model: str | None = output_file("The tau-p panel of the input, before the cut.")


def _one_gather(gather: Unit, times: Array, dt: float, settings: RadonSettings, slopes: Array | None) -> Outcome:
    from obnshear.slow.taup import radon_gather

    line = Line(gather["along"], gather["offset"], times)
    result = radon_gather(gather[MAIN], line, dt, settings, slopes, gather["vnmo"])
    return Outcome.of(result, model=result.panel)


def _work(run: Run) -> None:
    z, settings = run.gathers(), run.settings(RadonSettings)
    (along, offsets), dt = read_lines(run, z), z.header.dt
    held = {"along": along, "offset": offsets, "vnmo": given_velocities(run, z.gathers)}
    axis = panel_axis(settings, along, dt) if run.path("model") else None
    writers = run.writers(z.header, {"noise": {}, "model": axis.as_keys(2) if axis else {}})
    slopes = axis.values if axis else None
    method = functools.partial(_one_gather, times=z.header.times, dt=dt, settings=settings, slopes=slopes)
    process_gathers(run, {MAIN: z}, writers, method, held)


program = Program(
    name="sfradonshear",
    summary="Remove shear waves by their moveout, with a Radon transform.",
    usage="< z.rsf sfradonshear noise=shear.rsf > clean.rsf",
    notes="""
        The shear is modelled and subtracted, so the signal does not pass through the transform. Offsets may be
        irregular, split-spread and in any order. The flat apex of a shear event cannot be told from P, and stays.

        Without vnmo=, shear is what is slower than vcut. Converted waves are mostly faster. With vnmo=, it is what is
        steeper than the P waves of its time and offset, and than their multiples in the water. The first arrivals are
        left alone. Steep dips go too. With sx= and sy=, each line of a node is cut at its true offsets.

        The sparse solution goes from low frequencies to high, each guided by those below, which lets it follow
        aliased slow events. With sparse=n, an aliased slope is left alone. The linear transform works in overlapping
        windows of 48 traces, and model= is the mean of their panels.

        With kind=parabolic the cut is still on apparent velocity, so it takes more of a parabola at far offsets.
    """,
    groups=(Files, Positions, RadonSettings, Survey, TraceHeaders),
    work=_work,
)
