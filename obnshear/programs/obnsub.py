"""sfobnsub: subtract shear leakage from the vertical component."""

import functools
from dataclasses import dataclass

from obnshear.api import subtract
from obnshear.cli.curves import CURVE_KEYS, fixed_length
from obnshear.cli.gathers import Gather, Outcome, process_gathers
from obnshear.cli.program import Program
from obnshear.cli.run import Run
from obnshear.errors import ObnshearError
from obnshear.params import Settings, input_file, output_file
from obnshear.shear.settings import SubtractSettings


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    x: str | None = input_file("One horizontal component, sampled like the input.")
    y: str | None = input_file("The other horizontal component.")
    noise: str | None = output_file("What was removed: output + noise = input.")
    curve: str | None = output_file("Training and held-out loss (axis 2) at each check (axis 1), for auto and unet.")


def _one_gather(gather: Gather, dt: float, settings: SubtractSettings) -> Outcome:
    result = subtract(gather[""], dt=dt, x=gather.get("x"), y=gather.get("y"), settings=settings)
    return Outcome.of(result, curve=fixed_length(result.curve))


def _work(run: Run) -> None:
    z = run.gathers()
    others = run.companions(z, "x", "y")
    if not others:
        raise ObnshearError("found neither x= nor y=, expected at least one horizontal")
    method = functools.partial(_one_gather, dt=z.header.dt, settings=run.settings(SubtractSettings))
    process_gathers(run, {"": z, **others}, run.writers(z.header, {"noise": {}, "curve": CURVE_KEYS}), method)


program = Program(
    name="sfobnsub",
    summary="Remove shear-wave leakage from the vertical component of ocean-bottom nodes.",
    usage="< z.rsf sfobnsub x=x.rsf y=y.rsf noise=removed.rsf > clean.rsf",
    notes="""
        The input is common-receiver gathers: time on axis 1, shots in order along a line on axis 2, and gathers on
        any higher axes. Each gather is fitted on its own. Either horizontal may be left out.

        method=auto fits filters from the horizontals to Z with a noise-weighted loss. Held-out samples decide their
        length, whether they vary over the gather, and whether anything is removed at all.

        method=unet is the two-step U-Net of Chen et al. (2024). The recipe as published is method=unet
        recipe=published width=64 order=xy. method=ls and method=irls are that paper's windowed matching filters in
        L2 and L1; they are baselines, and remove any signal that the horizontals hold.
    """,
    groups=(Files, SubtractSettings),
    work=_work,
)
