"""sfjsr: separate up- and downgoing waves and Vz noise."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from obnshear.account import Account
from obnshear.cli.calfile import CalFile
from obnshear.cli.nodes import LineOffsets, Positions, TraceHeaders
from obnshear.cli.program import Program
from obnshear.cli.receivers import Receivers, Weight
from obnshear.cli.run import MAIN, Run
from obnshear.cli.stats import StatsFiles
from obnshear.cli.units import Outcome, Survey
from obnshear.io.header import Axis, Value, axis_keys
from obnshear.io.volumes import NODE_IN_MEMORY_SAMPLES, scratch_volume
from obnshear.obn.model import NodeModel
from obnshear.obn.settings import UpDownSettings
from obnshear.params import Settings, input_file, output_file
from obnshear.segy.settings import FIELD_KEY
from obnshear.traces import Array
from obnshear.volume import Difference, Volume

if TYPE_CHECKING:
    from obnshear.obn.gather import ReceiverGather


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    p: str | None = input_file("The hydrophone, sampled like the input. Required.")
    x: str | None = input_file("A horizontal, which shows the noise. With y= and positions, a tilted Z is levelled.")
    y: str | None = input_file("The other horizontal.")
    up: str | None = output_file("The upgoing pressure, in the units of P.")
    down: str | None = output_file("The downgoing pressure: up + down = P.")
    decon: str | None = output_file("The upgoing field deconvolved by the downgoing, with time zero at the seabed.")
    noise: str | None = output_file("What was removed, in the units of Z: output + noise = input.")
    filter: str | None = output_file(
        "For each gather or node, the filter that turns rho vel Z / cos(theta) into P's units."
    )


def _one(gather: "ReceiverGather", given: NodeModel, settings: UpDownSettings, decon: bool, folder: str) -> Outcome:
    from obnshear.obn.pipeline import Fields, decompose

    in_memory, account = NODE_IN_MEMORY_SAMPLES if gather.headers else None, Account()
    scratch = functools.partial(scratch_volume, folder=folder, in_memory=in_memory)
    fields = Fields(scratch(gather.shape), scratch(gather.shape), scratch(gather.shape) if decon else None, scratch)
    outputs: dict[str, Array | Volume] = {
        "filter": decompose(gather, given, settings, fields, account),
        MAIN: Difference(gather.raw["z"], fields.noise),
        "noise": fields.noise,
        "up": fields.up,
        "down": Difference(gather.raw["p"], fields.up),
    }
    return Outcome(
        outputs | ({} if fields.decon is None else {"decon": fields.decon}), account.report, account.measures
    )


def _work(run: Run) -> None:
    run.require("p")
    receivers, settings = Receivers(run, "p", "x", "y", "weight", needs_spacing=True), run.settings(UpDownSettings)
    half, dt = settings.half_filter(receivers.dt), receivers.dt
    filter_axes = axis_keys(Axis(2 * half + 1, -half * dt, dt, "Lag", "s"), Axis(1))
    filter_axes |= {"n3": 1} if receivers.are_nodes else {}
    stats = receivers.stats(settings.device)
    of_p = {"unit": receivers.readers["p"].header.keys.get("unit", "")}
    layouts: dict[str, Mapping[str, Value]] = {
        MAIN: receivers.levelled,
        "up": of_p | {FIELD_KEY: "up"},
        "down": of_p | {FIELD_KEY: "down"},
        "noise": {},
        "decon": {"o1": 0, "unit": "", FIELD_KEY: "decon"},
        "filter": filter_axes | {"unit": ""},
    }
    writers = run.writers(receivers.main.header, layouts)
    method = functools.partial(_one, settings=settings, decon=bool(run.path("decon")), folder=run.scratch_folder)
    receivers.process(method, writers, stats, screens=True)


program = Program(
    name="sfjsr",
    summary="Separate up- and downgoing waves, remove Vz noise, and deconvolve.",
    usage="< z.rsf sfjsr p=p.rsf rho=1000 vel=1500 up=up.rsf down=down.rsf noise=n.rsf > clean.rsf",
    notes="""
        Z is vertical velocity. By default it is cleaned of Vz noise as by sfobnsub, with the same controls, and clean
        data are left alone. x= and y= help with that. lambda=0 is plain PZ summation.
        Above 1, lambda= removes noise by joint sparsity (Kumar, Hampson and Rayment, 2021), and
        the more it is, the more signal goes too.

        With sx= and sy=, or offset= for a line, each sample's angle comes from its offset and time, so aliasing and
        gaps do no harm. Otherwise the shots must be evenly spaced.

        calib=y measures the node as sfobncal does, unless cal= has its record. It needs the sea surface's
        echo, and warns if it is in doubt. decon= needs data with no t-gain, shots on all sides of the node, a
        nearly flat seabed, and scratch space of 10 to 40 times the node's Z.

        US patent application 20230367027 describes joint sparsity recovery. We have not checked its status. Only
        sfjsr with a lambda above 0 runs that solver.
    """,
    groups=(Files, Weight, Positions, LineOffsets, CalFile, StatsFiles, UpDownSettings, Survey, TraceHeaders),
    work=_work,
)
