"""sfobnrotate: turn a node's components to the vertical and to known horizontals."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

from obnshear.account import Account
from obnshear.cli.calfile import CalFile
from obnshear.cli.nodes import Positions, TraceHeaders
from obnshear.cli.program import Program
from obnshear.cli.receivers import LEVELLED, Receivers
from obnshear.cli.run import MAIN, Run
from obnshear.cli.stats import NodeNames
from obnshear.cli.units import Outcome, Survey
from obnshear.errors import warn
from obnshear.io.volumes import NODE_IN_MEMORY_SAMPLES, scratch_volume
from obnshear.obn.model import NodeModel
from obnshear.obn.settings import RotateSettings
from obnshear.params import Settings, input_file, output_file

if TYPE_CHECKING:
    from obnshear.obn.gather import ReceiverGather


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    x: str | None = input_file("One horizontal component, in the units of the input. Required.")
    y: str | None = input_file("The other. Required.")
    p: str | None = input_file("The hydrophone, which makes the orientation more exact if it is measured here.")
    h1: str | None = output_file("The motion along sx, or the radial one.")
    h2: str | None = output_file("The motion along sy, or the transverse one.")


def _one(gather: "ReceiverGather", given: NodeModel, settings: RotateSettings, keys: list[str], folder: str) -> Outcome:
    from obnshear.obn.pipeline import rotate

    volumes, account = {key: scratch_volume(gather.shape, folder, NODE_IN_MEMORY_SAMPLES) for key in keys}, Account()
    rotate(gather, given, settings, [volumes.get(key) for key in ("h1", "h2", MAIN)], account)
    return Outcome(volumes, account.report)


def _work(run: Run) -> None:
    for key in ("x", "y", "sx"):
        run.require(key)
    receivers = Receivers(run, "x", "y", "p")
    if run.words.get("x") and LEVELLED in receivers.readers["x"].header.keys:
        warn("x= has been rotated already, so an orientation in cal= no longer holds for it")
    layouts = dict.fromkeys((MAIN, "h1", "h2"), receivers.levelled)
    writers, settings = run.writers(receivers.main.header, layouts), run.settings(RotateSettings)
    receivers.process(
        functools.partial(_one, settings=settings, keys=list(writers), folder=run.scratch_folder), writers
    )


program = Program(
    name="sfobnrotate",
    summary="Rotate a node's three components to the vertical, and to the survey's axes or to radial and transverse.",
    usage="< z.rsf sfobnrotate x=x.rsf y=y.rsf sx=sx.rsf sy=sy.rsf cal=cal.jsonl h1=east.rsf h2=north.rsf > v.rsf",
    notes="""
        Stdout is the vertical. The orientation is that of cal=, or else is measured as sfobncal does. Any tilt is
        applied, however small, and to the raw samples: a spike on one component reaches all three.

        Radial motion is positive away from the shot, and transverse lies from it as sy does from sx. That holds if Z
        is positive down; if it is positive up, all three outputs have the other sign.
    """,
    groups=(Files, Positions, CalFile, NodeNames, RotateSettings, Survey, TraceHeaders),
    work=_work,
)
