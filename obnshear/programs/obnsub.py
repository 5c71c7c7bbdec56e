"""sfobnsub: subtract shear leakage from the vertical component."""

import functools
from dataclasses import dataclass

from obnshear.account import Account
from obnshear.cli.curves import CURVE_KEYS, fixed_length
from obnshear.cli.nodes import Node, Positions, geometries, open_positions, process_nodes
from obnshear.cli.offsets import trace_spacing
from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.cli.stats import StatsFiles, wanted_stats
from obnshear.cli.units import Gather, Outcome, Survey, process_gathers
from obnshear.errors import warn
from obnshear.io.volumes import NODE_IN_MEMORY_SAMPLES, scratch_volume
from obnshear.obn.settings import SubtractSettings
from obnshear.params import Settings, input_file, output_file
from obnshear.volume import Difference

_USUAL_DT = 0.004


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    x: str | None = input_file("One horizontal component, sampled like the input.")
    y: str | None = input_file("The other horizontal component.")
    p: str | None = input_file("The hydrophone, at any gain, polarity and wavelet.")
    noise: str | None = output_file("What was removed: output + noise = input.")
    curve: str | None = output_file("Training and held-out loss (axis 2) at each check (axis 1).")


def _one_gather(gather: Gather, dt: float, dx: float | None, settings: SubtractSettings) -> Outcome:
    from obnshear.obn.pipeline import subtract_gather

    others, account = {name: gather[name] for name in "xyp" if name in gather}, Account()
    result = subtract_gather(gather[MAIN], others, dt, dx, settings, account)
    return Outcome.of(result, account.measures, curve=fixed_length(result.curve))


def _one_node(node: Node, dt: float, settings: SubtractSettings, folder: str) -> Outcome:
    from obnshear.obn.pipeline import subtract_node

    z, others = node[MAIN], {name: node[name] for name in "xyp" if name in node}
    noise, account = scratch_volume(z.shape, folder, NODE_IN_MEMORY_SAMPLES), Account()
    subtract_node(z, others, node["geometry"], dt, settings, noise, account)
    return Outcome(
        {MAIN: Difference(z, noise), "noise": noise, "curve": fixed_length(account.curve)},
        account.report,
        account.measures,
    )


def _work(run: Run) -> None:
    z = run.gathers()
    run.require("x", "y", "p")
    if run.settings(SubtractSettings).method == "ratio":
        run.require("p")
    if "d1" not in z.header.keys:  # as when m8r makes the file from an array
        warn(f"{z.name} has no d1=; lengths in seconds assume {_USUAL_DT} s")
    readers, positions = {MAIN: z, **run.companions(z, "x", "y", "p")}, open_positions(run)
    dt, settings = z.header.dt if "d1" in z.header.keys else _USUAL_DT, run.settings(SubtractSettings)
    dx = None if positions else trace_spacing(z.header)
    stats = wanted_stats(run, z, 4 if positions else 3, dt, dx, settings.device)
    if positions:
        shots = geometries(positions, z)
        writers = run.writers(z.header, {"noise": {}, "curve": {**CURVE_KEYS, "n3": 1}})
        method = functools.partial(_one_node, dt=dt, settings=settings, folder=run.scratch_folder)
        process_nodes(run, readers, shots, writers, method, stats)
    else:
        writers = run.writers(z.header, {"noise": {}, "curve": CURVE_KEYS})
        process_gathers(
            run, readers, writers, functools.partial(_one_gather, dt=dt, dx=dx, settings=settings), stats=stats
        )


program = Program(
    name="sfobnsub",
    summary="Remove shear-wave leakage from the vertical component of ocean-bottom nodes.",
    usage="< z.rsf sfobnsub x=x.rsf y=y.rsf p=p.rsf sx=sx.rsf sy=sy.rsf noise=removed.rsf > clean.rsf",
    notes="""
        Time is on axis 1, and shots in order along a line on axis 2. With sx= and sy=, axis 3 holds the shot lines of
        a node and axis 4 the nodes; each node is fitted as a whole, and streamed. Without them, each gather is fitted
        on its own. Any two of x=, y= and p= may be left out.

        Spikes, noisy traces, clipping, a bias and swell are kept out of the fit and out of what is subtracted. Those
        of Z stay in the output. verb=y counts them.

        method=auto fits filters from the horizontals to Z with a noise-weighted loss. Held-out samples decide their
        length, whether they vary over a gather, and whether anything is removed at all. A node gets one steady filter,
        learnt from pairs of shots on opposite sides of it. The other methods take a node's lines one by one.

        With p=, the sea surface cancels the signal, and what is left teaches the node's scattering response: a causal
        filter of all components that depends on the direction of arrival. It needs the first water-layer multiple in
        the record, and no calibration. Noise that it cannot predict, and that stands above P in a local f-k frame, is
        then masked. Each stage is judged on data that it did not fit, and does less or nothing where it would take
        signal. A dead or noisy hydrophone draws a warning and is not used. method=ratio is the usual method in place
        of all stages: it clips |Z| to a multiple of |P| in the same frame.

        method=unet is the two-step U-Net of Chen et al. (2024). The recipe as published is method=unet
        recipe=published width=64 order=xy. method=ls and method=irls are that paper's windowed matching filters in
        L2 and L1; they are baselines, and remove any signal that the horizontals hold.
    """,
    groups=(Files, Positions, StatsFiles, SubtractSettings, Survey),
    work=_work,
)
