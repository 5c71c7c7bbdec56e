"""sfjsr: separate up- and downgoing waves and Vz noise by joint sparsity."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

from obnshear.account import Account
from obnshear.cli.nodes import Node, Positions, geometries, open_positions, process_nodes
from obnshear.cli.offsets import read_offsets, trace_axis
from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.cli.stats import StatsFiles, wanted_stats
from obnshear.cli.units import Gather, Outcome, Survey, process_gathers
from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, Value, axis_keys
from obnshear.io.volumes import NODE_IN_MEMORY_SAMPLES, scratch_volume
from obnshear.obn.geometry import Geometry
from obnshear.obn.updown.settings import UpDownSettings
from obnshear.params import Settings, input_file, output_file
from obnshear.volume import Difference


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    p: str | None = input_file("The hydrophone, sampled like the input. Required.")
    offset: str | None = input_file(
        "For lines of uneven shots, each trace's signed offset: one set for all gathers or one for each, in metres or "
        "the unit named by its unit=."
    )
    up: str | None = output_file("The upgoing pressure, in the units of P.")
    down: str | None = output_file("The downgoing pressure: up + down = P.")
    decon: str | None = output_file("The upgoing field deconvolved by the downgoing, with time zero at the seabed.")
    noise: str | None = output_file("What was removed, in the units of Z: output + noise = input.")
    filter: str | None = output_file(
        "For each gather or node, the filter that turns rho vel Z / cos(theta) into P's units."
    )


def _one_gather(gather: Gather, dt: float, dx: float, settings: UpDownSettings, decon: bool) -> Outcome:
    from obnshear.obn.updown.line import updown_gather

    result = updown_gather(gather[MAIN], gather["p"], dt, dx, settings, decon, account := Account())
    return Outcome.of(
        result, account.measures, up=result.up, down=result.down, filter=result.filter, decon=result.decon
    )


def _as_node(method: Callable[[Node], Outcome], gather: Gather) -> Outcome:
    """A line of uneven shots is a node of one line."""
    lifted = {key: gather[key][None] for key in (MAIN, "p", "offset")}
    outcome = method({**lifted, "geometry": Geometry(lifted["offset"], 0 * lifted["offset"])})
    return replace(
        outcome, outputs={key: each if key == "filter" else each[0] for key, each in outcome.outputs.items()}
    )


def _one_node(node: Node, dt: float, settings: UpDownSettings, decon: bool, folder: str) -> Outcome:
    from obnshear.obn.updown.node import NodeFields, updown_node

    z, p, account = node[MAIN], node["p"], Account()
    scratch = functools.partial(scratch_volume, folder=folder, in_memory=NODE_IN_MEMORY_SAMPLES)
    fields = NodeFields(scratch(z.shape), scratch(z.shape), scratch(z.shape) if decon else None, scratch)
    matching = updown_node(z, p, node["geometry"], dt, settings, fields, account)
    outputs = {
        MAIN: Difference(z, fields.noise),
        "noise": fields.noise,
        "up": fields.up,
        "down": Difference(p, fields.up),
    }
    return Outcome(
        {**outputs, "filter": matching, **({} if fields.decon is None else {"decon": fields.decon})},
        account.report,
        account.measures,
    )


def _work(run: Run) -> None:
    z, settings = run.gathers(), run.settings(UpDownSettings)
    run.require("p")
    readers, positions, dt = {MAIN: z, **run.companions(z, "p")}, open_positions(run), z.header.dt
    half, decon = settings.half_filter(dt), bool(run.path("decon"))
    filter_axes = axis_keys(Axis(2 * half + 1, -half * dt, dt, "Lag", "s"), Axis(1))
    layouts: dict[str, dict[str, Value]] = {
        "up": {},
        "down": {},
        "noise": {},
        "decon": {"o1": 0},
        "filter": filter_axes,
    }
    if positions and run.path("offset"):
        raise ObnshearError("found offset= as well as sx= and sy=, expected one or the other")
    one_node = functools.partial(_one_node, dt=dt, settings=settings, decon=decon, folder=run.scratch_folder)
    if positions:
        shots, filter_axes["n3"] = geometries(positions, z), 1
        stats = wanted_stats(run, z, 4, dt, None, settings.device)
        process_nodes(run, readers, shots, run.writers(z.header, layouts), one_node, stats)
    elif run.path("offset"):
        held, stats = {"offset": read_offsets(run, z)}, wanted_stats(run, z, 3, dt, None, settings.device)
        process_gathers(
            run, readers, run.writers(z.header, layouts), functools.partial(_as_node, one_node), held, stats
        )
    else:
        dx = trace_axis(z.header, "set d2 and unit2, or give offset=, or sx= and sy=").d
        stats = wanted_stats(run, z, 3, dt, dx, settings.device)
        method = functools.partial(_one_gather, dt=dt, dx=dx, settings=settings, decon=decon)
        process_gathers(run, readers, run.writers(z.header, layouts), method, stats=stats)


program = Program(
    name="sfjsr",
    summary="Separate up- and downgoing waves and remove Vz noise, by joint sparsity recovery.",
    usage="< z.rsf sfjsr p=p.rsf rho=1000 vel=1500 up=up.rsf down=down.rsf noise=n.rsf > clean.rsf",
    notes="""
        Equations 1 to 7 of Kumar, Hampson and Rayment, in a local f-k frame. Z is vertical velocity, positive down,
        with evenly spaced shots on axis 2. lambda=0 is plain PZ summation. No noise is removed unless lambda is above
        1, and the more it is, the more signal goes with the noise. Without lambda=, clean data are left alone.

        With sx= and sy= the data are whole nodes, which are streamed. The angle of arrival then comes from each
        sample's offset and time, so aliasing and gaps do no harm, and a node gets one calibration. offset= does the
        same for a single line. Without lambda=, a node first gets the scattering filter of sfobnsub, from P alone.

        decon= is the earth's response to a spike at the seabed, without the source's wavelet or any water-layer
        multiple. It needs data with no gain of time, shots on all sides of the node, and a nearly flat seabed. On a
        node it needs scratch space too, often 10 to 40 times the node's Z.

        calib=y finds the gain, the polarity and a short filter between the sensors from the sea-surface echo, which
        needs the first arrivals and at least the first water-layer multiple in the record.

        US patent application 20230367027 describes this method. We have not checked its status. No other program
        depends on the joint-sparsity solver, and lambda=0 does not run it.
    """,
    groups=(Files, Positions, StatsFiles, UpDownSettings, Survey),
    work=_work,
)
