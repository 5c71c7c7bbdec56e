"""sfradonshear: separate slow shear from P by moveout."""

import functools
from dataclasses import dataclass

from obnshear.cli.offsets import OFFSET_HELP, read_offsets
from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.cli.units import Gather, Outcome, Survey, process_gathers
from obnshear.params import Settings, input_file, output_file
from obnshear.slow.settings import RadonSettings
from obnshear.slow.slopes import panel_axis
from obnshear.traces import Array


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    offset: str | None = input_file(OFFSET_HELP)
    noise: str | None = output_file("What was removed: output + noise = input.")
    model: str | None = output_file("The tau-p panel of the input, before the cut.")


def _one_gather(gather: Gather, dt: float, settings: RadonSettings, slopes: Array | None) -> Outcome:
    from obnshear.slow.taup import radon_gather

    result = radon_gather(gather[MAIN], gather["offset"], dt, settings, slopes)
    return Outcome.of(result, model=result.panel)


def _work(run: Run) -> None:
    z, settings = run.gathers(), run.settings(RadonSettings)
    offsets, dt = read_offsets(run, z), z.header.dt
    axis = panel_axis(settings, offsets, dt) if run.path("model") else None
    writers = run.writers(z.header, {"noise": {}, "model": axis.as_keys(2) if axis else {}})
    method = functools.partial(_one_gather, dt=dt, settings=settings, slopes=axis.values if axis else None)
    process_gathers(run, {MAIN: z}, writers, method, held={"offset": offsets})


program = Program(
    name="sfradonshear",
    summary="Remove shear waves that are slower than water, with a Radon transform.",
    usage="< z.rsf sfradonshear noise=shear.rsf > clean.rsf",
    notes="""
        The shear is modelled and subtracted, so the signal does not pass through the transform. Offsets may be
        irregular, split-spread and in any order. The flat apex of a shear event cannot be told from P, and stays.

        The sparse solution goes from low frequencies to high, each guided by those below, which lets it follow
        aliased slow events. With sparse=n, an aliased slope is left alone. The linear transform works in overlapping
        windows of 48 traces, and model= is the mean of their panels.

        With kind=parabolic the cut is still on apparent velocity, so it takes more of a parabola at far offsets.
    """,
    groups=(Files, RadonSettings, Survey),
    work=_work,
)
