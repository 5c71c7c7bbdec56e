"""sfobnsub: subtract shear leakage from the vertical component."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

from obnshear.account import Account
from obnshear.cli.calfile import CalFile
from obnshear.cli.curves import CURVE_KEYS, fixed_length
from obnshear.cli.neighbours import MIXED
from obnshear.cli.nodes import LineOffsets, Positions, TraceHeaders
from obnshear.cli.program import Program
from obnshear.cli.receivers import Receivers, Weight
from obnshear.cli.run import MAIN, Run
from obnshear.cli.stats import StatsFiles
from obnshear.cli.units import Outcome, Survey
from obnshear.io.volumes import NODE_IN_MEMORY_SAMPLES, scratch_volume
from obnshear.obn.model import NodeModel
from obnshear.obn.settings import SubtractSettings
from obnshear.params import Settings, input_file, output_file
from obnshear.volume import Difference, Scratch, Volume

if TYPE_CHECKING:
    from obnshear.obn.gather import ReceiverGather
    from obnshear.obn.neighbour import Neighbour
    from obnshear.obn.together import Alone


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    x: str | None = input_file("One horizontal component, sampled like the input.")
    y: str | None = input_file("The other horizontal component.")
    p: str | None = input_file("The hydrophone, at any gain, polarity and wavelet.")
    noise: str | None = output_file("What was removed: output + noise = input.")
    curve: str | None = output_file("Training and held-out loss (axis 2) at each check (axis 1).")


def _scratch(gather: "ReceiverGather", folder: str) -> Scratch:
    return lambda shape: scratch_volume(shape, folder, NODE_IN_MEMORY_SAMPLES if gather.headers else None)


def _outcome(gather: "ReceiverGather", noise: Volume, account: Account) -> Outcome:
    outputs = {MAIN: Difference(gather.raw["z"], noise), "noise": noise, "curve": fixed_length(account.curve)}
    return Outcome(outputs, account.report, account.measures)


def _one(gather: "ReceiverGather", given: NodeModel, settings: SubtractSettings, folder: str) -> Outcome:
    from obnshear.obn.pipeline import denoise

    noise, account = _scratch(gather, folder)(gather.shape), Account()
    denoise(gather, given, settings, noise, account)
    return _outcome(gather, noise, account)


def _alone(gather: "ReceiverGather", given: NodeModel, settings: SubtractSettings, folder: str) -> Outcome:
    from obnshear.obn.together import clean_alone

    alone, offered = clean_alone(gather, given, settings, _scratch(gather, folder))
    return Outcome({}, kept=alone, offered=offered)


def _beside(alone: "Alone", neighbours: list["Neighbour"], settings: SubtractSettings, folder: str) -> Outcome:
    from obnshear.obn.together import clean_beside

    return _outcome(alone.gather, *clean_beside(alone, neighbours, settings, _scratch(alone.gather, folder)))


def _work(run: Run) -> None:
    settings = run.settings(SubtractSettings)
    receivers = Receivers(run, "x", "y", "p", "weight", needs_dt=False)
    run.require(*("p" if settings.method == "ratio" or settings.neighbours else "xyp"))
    nearest = receivers.nearest(settings.neighbours) if settings.neighbours else []
    stats, curve = receivers.stats(settings.device), {**CURVE_KEYS, **({"n3": 1} if receivers.are_nodes else {})}
    mixed = {MIXED: settings.neighbours} if any(nearest) else {}
    writers = run.writers(receivers.main.header, {MAIN: mixed | receivers.levelled, "noise": {}, "curve": curve})
    one, alone, beside = (
        functools.partial(each, settings=settings, folder=run.scratch_folder) for each in (_one, _alone, _beside)
    )
    if run.neighbours:
        receivers.process(lambda gather, given: beside(alone(gather, given).kept, [*run.neighbours]), writers, stats)
    elif any(nearest):
        receivers.process_together(alone, beside, nearest, writers, stats)
    else:
        receivers.process(one, writers, stats, screens=True)


program = Program(
    name="sfobnsub",
    summary="Remove shear-wave leakage from the vertical component of ocean-bottom nodes.",
    usage="< z.rsf sfobnsub x=x.rsf y=y.rsf p=p.rsf sx=sx.rsf sy=sy.rsf noise=removed.rsf > clean.rsf",
    notes="""
        With sx= and sy=, or offset= for a line, each node is fitted as a whole, and streamed. It is first measured as
        sfobncal does, unless cal= has its record, and a tilted Z is turned to the vertical. Without them, each gather
        is fitted on its own. Any two of x=, y= and p= may be left out.

        method=auto subtracts the leakage as filters of X and Y. With p= it then masks the Vz noise that P and its
        ghosts do not predict. As far as the earth is flat, a filter that is learnt by cross-ghosting (Soubaras, 1996)
        goes before the mask. Spikes, noisy traces, clipping and swell are kept out of the fit, and those of Z stay in
        the output.

        fmin= and fmax=, strength= with times= or offsets=, and weight= limit all that any method removes, the
        levelling included.

        With neighbours=, each receiver is masked once more, with what the nearest others show at the same offsets.
        They are found from nodes=, or from how the shots that they share have moved, or else by their order.

        There are four other methods. ratio clips |Z| to |P| in 3-D windows. unet is the two-step U-Net of Chen et
        al. (2024), whose recipe is recipe=published width=64 order=xy. ls and irls are that paper's matching filters
        in L2 and L1, and remove any signal that the horizontals hold. Those three take a node's lines one by one.
    """,
    groups=(Files, Weight, Positions, LineOffsets, CalFile, StatsFiles, SubtractSettings, Survey, TraceHeaders),
    work=_work,
)
