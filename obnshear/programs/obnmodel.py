"""sfobnmodel: model node gathers."""

from dataclasses import dataclass

from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.errors import ObnshearError
from obnshear.gather import check_size
from obnshear.io.header import Axis, Header, axis_keys
from obnshear.params import Settings, declared, input_file, output_file
from obnshear.progress import track
from obnshear.synth.cube import faulted_lines
from obnshear.synth.settings import ModelSettings


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    vp: str | None = input_file("P velocity in m/s, with depth on axis 1 and distance on axis 2, in place of earth=.")
    p: str | None = output_file("Pressure, in Pa.")
    x: str | None = output_file("One horizontal velocity.")
    y: str | None = output_file("The other horizontal velocity.")
    truth: str | None = output_file("Z of the same earth without scatterers.")


def _write_cube(run: Run, settings: ModelSettings) -> None:
    if extra := [each.key for each in declared(Files) if run.path(each.key)]:
        raise ObnshearError(f"physics=convolution makes stdout alone, but found {extra[0]}=")
    check_size("nt and ns", settings.nt, settings.ns)
    axes = axis_keys(
        Axis(settings.nt, 0.0, settings.dt, "Time", "s"),
        Axis(settings.ns, 0.0, settings.ds, "Inline distance", "m"),
        Axis(settings.nr, 0.0, settings.dr, "Crossline distance", "m"),
    )
    writer = run.outputs.rsf(None, Header(), axes)
    for line in () if run.common.dryrun else faulted_lines(settings):
        writer.write(line)


def _work(run: Run) -> None:
    settings, given = run.settings(ModelSettings), None
    if settings.physics == "convolution":
        _write_cube(run, settings)
        return
    from obnshear.synth.modelling import Survey, first_offset

    if run.path("vp"):
        vp = run.gathers("vp")
        if vp.gathers > 1:
            raise ObnshearError(f"{vp.name} has sizes {vp.sizes}, expected a 2-D model")
        given = vp.read_checked(*vp.sizes[::-1]), vp.header.si_axis(1, "length"), vp.header.si_axis(2, "length")
    survey = Survey(settings, given)
    run.report(f"{survey.vp.shape[0]} by {survey.vp.shape[1]} cells of {survey.dx:g} m, time step {survey.step:g} s")
    axes = axis_keys(
        Axis(settings.nt, 0.0, settings.dt, "Time", "s"),
        Axis(settings.ns, first_offset(settings), settings.ds, "Offset" if settings.roll else "Shot position", "m"),
        Axis(settings.nr, 0.0, settings.dr, "Node position", "m"),
    )
    writers = run.writers(Header(), dict.fromkeys((MAIN, "p", "x", "y", "truth"), axes))
    if run.common.dryrun:
        return
    writers_by_field = {"z" if key == MAIN else key: writer for key, writer in writers.items()}
    for gather in track(survey.gathers(list(writers_by_field)), settings.nr, "nodes"):
        for field, writer in writers_by_field.items():
            writer.write(gather[field])


program = Program(
    name="sfobnmodel",
    summary="Model common-receiver gathers by finite differences.",
    usage="sfobnmodel p=p.rsf x=x.rsf y=y.rsf truth=truth.rsf > z.rsf",
    notes="""
        Stdout is the vertical velocity Z in m/s, positive down, due to a line source that injects a Ricker wavelet
        of 1 square metre a second. Each output costs one deepwave run for each node, by reciprocity. Shots and nodes
        lie on the nearest grid points.

        physics=elastic has water over a soft seabed whose top 6 m hold random shear-velocity scatterers, as
        in Kumar et al. physics=acoustic gives the clean signal of Chen et al. and Cong et al. Density follows
        Gardner's relation. With vp=, speeds up to 1550 m/s are water, and the first node is in the middle.

        A 2-D model has no Y. X and Y are the in-line motion times the cosine and the sine of azimuth, and Y comes
        from an earth with another draw of the scatterers. They share the layered earth's waves, but not the scattered
        ones.

        physics=convolution makes a post-stack cube of nt by ns by nr samples instead: folded layers cut by faults.
    """,
    groups=(Files, ModelSettings),
    work=_work,
)
