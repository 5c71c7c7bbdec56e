"""sfjsr: separate up- and downgoing waves and Vz noise by joint sparsity."""

import functools
from dataclasses import dataclass

from obnshear.api import updown
from obnshear.cli.gathers import Gather, Outcome, Survey, process_gathers
from obnshear.cli.offsets import trace_axis
from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.io.header import Axis, axis_keys
from obnshear.params import Settings, input_file, output_file
from obnshear.wavefields.settings import UpDownSettings


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    p: str | None = input_file("The hydrophone, sampled like the input. Required.")
    up: str | None = output_file("The upgoing pressure, in the units of P.")
    down: str | None = output_file("The downgoing pressure: up + down = P.")
    noise: str | None = output_file("What was removed, in the units of Z: output + noise = input.")
    filter: str | None = output_file("For each gather, the filter that turns rho vel Z / cos(theta) into P's units.")


def _one_gather(gather: Gather, dt: float, dx: float, settings: UpDownSettings) -> Outcome:
    result = updown(gather[MAIN], p=gather["p"], dt=dt, dx=dx, settings=settings)
    return Outcome.of(result, up=result.up, down=result.down, filter=result.filter)


def _work(run: Run) -> None:
    z, settings = run.gathers(), run.settings(UpDownSettings)
    run.require("p")
    readers, header = {MAIN: z, **run.companions(z, "p")}, z.header
    half = settings.half_filter(header.dt)
    filter_axes = axis_keys(Axis(2 * half + 1, -half * header.dt, header.dt, "Lag", "s"), Axis(1))
    method = functools.partial(
        _one_gather, dt=header.dt, dx=trace_axis(header, "set d2 and unit2").d, settings=settings
    )
    process_gathers(
        run, readers, run.writers(header, {"up": {}, "down": {}, "noise": {}, "filter": filter_axes}), method
    )


program = Program(
    name="sfjsr",
    summary="Separate up- and downgoing waves and remove Vz noise, by joint sparsity recovery.",
    usage="< z.rsf sfjsr p=p.rsf rho=1000 vel=1500 up=up.rsf down=down.rsf noise=n.rsf > clean.rsf",
    notes="""
        Equations 1 to 7 of Kumar, Hampson and Rayment, in a local f-k frame. Z is vertical velocity, positive down,
        with evenly spaced shots on axis 2. lambda=0 is plain PZ summation. No noise is removed unless lambda is above
        1, and the more it is, the more signal goes with the noise. Without lambda=, clean data are left alone.

        calib=y finds the gain, the polarity and a short filter between the sensors from the sea-surface echo, which
        needs the first arrivals and at least the first water-layer multiple in the record.

        US patent application 20230367027 describes this method. We have not checked its status. No other program
        depends on the joint-sparsity solver, and lambda=0 does not run it.
    """,
    groups=(Files, UpDownSettings, Survey),
    work=_work,
)
