"""sfobncal: measure each node as it lies."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

from obnshear.account import Account
from obnshear.cli.nodes import LineOffsets, Positions, TraceHeaders
from obnshear.cli.program import Program
from obnshear.cli.receivers import Receivers
from obnshear.cli.run import Run
from obnshear.cli.stats import NodeNames, Stats
from obnshear.cli.units import Outcome, Survey
from obnshear.obn.model import NodeModel
from obnshear.obn.settings import CalibrateSettings
from obnshear.params import Settings, input_file

if TYPE_CHECKING:
    from obnshear.obn.gather import ReceiverGather


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    x: str | None = input_file("One horizontal component, in the units of the input.")
    y: str | None = input_file("The other horizontal component.")
    p: str | None = input_file("The hydrophone, at any gain and polarity.")


def _one(gather: "ReceiverGather", given: NodeModel, settings: CalibrateSettings) -> Outcome:
    from obnshear.obn.pipeline import measure

    measure(gather, given, settings, account := Account())
    return Outcome({}, account.report, account.measures)


def _work(run: Run) -> None:
    receivers = Receivers(run, "x", "y", "p")
    if not receivers.are_nodes:
        run.require("p")
    method = functools.partial(_one, settings=run.settings(CalibrateSettings))
    receivers.process(method, {}, Stats(run, None, None), screens=True)


program = Program(
    name="sfobncal",
    summary="Measure each node's position, clock, water layer, orientation and P/Z calibration.",
    usage="< z.rsf sfobncal x=x.rsf y=y.rsf p=p.rsf sx=sx.rsf sy=sy.rsf > cal.jsonl",
    notes="""
        Stdout is a line of JSON for each node, with a standard error for each value. It may be edited. Give it as
        cal= to sfobnsub, sfjsr, sfobnqc, sfobnrotate and sfobnexport, or to sfobnreport.

        The direct wave and its first multiple give the position, the clock and the water layer, and x= and y= add the
        orientation. With p=, the steep reflections give the water depth and the P/Z calibration, in water from 10 m
        deep. The model rests on the 1536 nearest shots, and all are then tested against it. Without
        positions or offset=, only each gather's water depth and calibration can be found.
    """,
    groups=(Files, Positions, LineOffsets, NodeNames, CalibrateSettings, Survey, TraceHeaders),
    work=_work,
)
