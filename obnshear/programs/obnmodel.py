"""sfobnmodel: model node gathers."""

import collections
from collections.abc import Iterator
from dataclasses import dataclass

from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, Header, axis_keys
from obnshear.io.writer import RsfWriter
from obnshear.params import Settings, declared, input_file, output_file, param
from obnshear.progress import track
from obnshear.synth.cube import faulted_lines
from obnshear.synth.settings import ModelSettings
from obnshear.traces import check_size

_OF_THE_NODE = "tilt", "shift_x", "shift_y", "delay", "derivative", "geophone", "lowcut"


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    vp: str | None = input_file("P velocity in m/s, with depth on axis 1 and distance on axis 2, in place of earth=.")
    p: str | None = output_file("Pressure, in Pa.")
    x: str | None = output_file("One horizontal velocity.")
    y: str | None = output_file("The other horizontal velocity.")
    truth: str | None = output_file("Z of the same earth without scatterers.")
    up: str | None = output_file("3-D: the true upgoing pressure.")
    sx: str | None = output_file("Each shot's position from its node, along the lines. Nodes are then on axis 4.")
    sy: str | None = output_file("The same, across the lines.")
    segy: str | None = param(None, "3-D: a SEG-Y file of all four components too, with coordinates.")


def _refuse(run: Run, settings: ModelSettings, *keys: str) -> None:
    if extra := list(filter(run.path, keys)):
        raise ObnshearError(f"found {extra[0]}=, which physics={settings.physics} has no use for")


def _writers(run: Run, settings: ModelSettings, *traces: Axis) -> dict[str, RsfWriter]:
    samples = axis_keys(Axis(settings.nt, 0.0, settings.dt, "Time", "s"), *traces)
    positions = {**axis_keys(Axis(1), *traces), "unit": "m"}
    layouts = dict.fromkeys((MAIN, "p", "x", "y", "truth", "up"), samples) | dict.fromkeys(("sx", "sy"), positions)
    return run.writers(Header(), layouts)


def _write_cube(run: Run, settings: ModelSettings) -> None:
    _refuse(run, settings, *(each.key for each in declared(Files)), *_OF_THE_NODE)
    check_size("nt and ns", settings.nt, settings.ns)
    axes = axis_keys(
        Axis(settings.nt, 0.0, settings.dt, "Time", "s"),
        Axis(settings.ns, 0.0, settings.ds, "Inline distance", "m"),
        Axis(settings.nr, 0.0, settings.dr, "Crossline distance", "m"),
    )
    writer = run.outputs.rsf(None, Header(), axes)
    for line in () if run.common.dryrun else faulted_lines(settings):
        writer.write(line)


def _write_carpets(run: Run, settings: ModelSettings) -> None:
    from obnshear.synth.born import BornCarpet
    from obnshear.synth.carpet import Carpet
    from obnshear.synth.recording import Shots, as_segy

    _refuse(run, settings, "vp")
    check_size("nt and ns", settings.nt, settings.ns)
    traces = (
        Axis(settings.ns, settings.first_shot, settings.ds, "Inline position", "m"),
        Axis(settings.nl, settings.first_line, settings.dl, "Crossline position", "m"),
        Axis(settings.nr, 0.0, settings.dr, "Node position", "m"),
    )
    writers = _writers(run, settings, *traces)
    if run.common.dryrun:
        return
    carpet = (BornCarpet if settings.physics == "born" else Carpet)(settings)

    def written() -> Iterator[Shots]:
        for node in track(range(settings.nr), settings.nr, "nodes"):
            for block in carpet.lines(node):
                for key, writer in writers.items():
                    writer.write(block["z" if key == MAIN else key])
                place = complex(node * settings.dr)
                yield (
                    place,
                    place + block["sx"] + 1j * block["sy"].astype(float),
                    {name: block[name] for name in "pzxy"},
                )

    if path := run.path("segy"):
        file = run.outputs.file(path)
        for part in as_segy(written(), settings.dt, settings.nt):
            file.write(part)
    else:
        collections.deque(written(), 0)


def _write_lines(run: Run, settings: ModelSettings) -> None:
    from obnshear.synth.modelling import Survey

    _refuse(run, settings, "up", "segy", *_OF_THE_NODE)
    given = None
    if run.path("vp"):
        vp = run.gathers("vp")
        if vp.gathers > 1:
            raise ObnshearError(f"{vp.name} has sizes {vp.sizes}, expected a 2-D model")
        given = vp.read_checked(*vp.sizes[::-1]), vp.header.si_axis(1, "length"), vp.header.si_axis(2, "length")
    survey = Survey(settings, given)
    run.report(f"{survey.vp.shape[0]} by {survey.vp.shape[1]} cells of {survey.dx:g} m, time step {survey.step:g} s")
    traces = (
        Axis(settings.ns, settings.first_shot, settings.ds, "Offset" if settings.roll else "Shot position", "m"),
        *[Axis(1)] * bool(run.path("sx") or run.path("sy")),
        Axis(settings.nr, 0.0, settings.dr, "Node position", "m"),
    )
    writers = _writers(run, settings, *traces)
    if run.common.dryrun:
        return
    for key, places in ("sx", survey.offsets), ("sy", 0 * survey.offsets):
        if key in writers:
            writers.pop(key).write(places)
    writers_by_field = {"z" if key == MAIN else key: writer for key, writer in writers.items()}
    for gather in track(survey.gathers(list(writers_by_field)), settings.nr, "nodes"):
        for field, writer in writers_by_field.items():
            writer.write(gather[field])


def _work(run: Run) -> None:
    settings = run.settings(ModelSettings)
    writers = {"convolution": _write_cube, "planewave": _write_carpets, "born": _write_carpets}
    writers.get(settings.physics, _write_lines)(run, settings)


program = Program(
    name="sfobnmodel",
    summary="Model common-receiver gathers by finite differences, or whole nodes over a flat or a 3-D earth.",
    usage="sfobnmodel p=p.rsf x=x.rsf y=y.rsf truth=truth.rsf > z.rsf",
    notes="""
        Stdout is the vertical velocity Z in m/s, positive down.

        physics=elastic and acoustic are 2-D finite differences by deepwave, for a line source that injects a Ricker
        wavelet of 1 square metre a second. Shots and nodes lie on the nearest grid points. elastic has random
        shear-velocity scatterers at the top of a soft seabed, as in Kumar et al. X and Y are the in-line motion
        times the cosine and the sine of azimuth, each with its own draw of the scatterers. Density follows Gardner's
        relation. With vp=, speeds up to 1550 m/s are water, and the first node is in the middle.

        For a cable, add earth=dipping q=20 roll=n nr=9 dr=25, a long reach=, and sx= and sy=.

        physics=planewave makes whole nodes over flat, thin beds, for a broadband point source with a bubble. It has
        water multiples, converted waves on X and Y, and scatterers that leave Z at about 3 dB. The parameters marked
        3-D make the sea uneven, and give a node as it really lies; truth= stays vertical.

        physics=born is the harder test. Its beds dip, fold and are faulted, with up to three water-layer multiples,
        and its whole seabed scatters.

        physics=convolution makes a folded and faulted stack of nt by ns by nr samples.
    """,
    groups=(Files, ModelSettings),
    work=_work,
)
