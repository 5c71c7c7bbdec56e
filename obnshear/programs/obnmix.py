"""sfobnmix: add noise of known make."""

import functools
from dataclasses import dataclass

import numpy as np

from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.cli.units import Gather, Outcome, process_gathers
from obnshear.params import Settings, input_file, output_file
from obnshear.synth.mixing import added_noise
from obnshear.synth.settings import MixSettings
from obnshear.traces import Array


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    x: str | None = input_file("One horizontal component, sampled like the input.")
    y: str | None = input_file("The other horizontal component.")
    noise: str | None = output_file("What was added: output = input + noise.")


def _one_gather(gather: Gather, times: Array, offsets: Array, dt: float, settings: MixSettings) -> Outcome:
    noise = added_noise(gather[MAIN], gather, times, offsets, dt, settings)
    return Outcome({MAIN: gather[MAIN] + noise, "noise": noise})


def _work(run: Run) -> None:
    signal = run.gathers()
    readers = {MAIN: signal, **run.companions(signal, "x", "y")}
    header = signal.header
    offsets = header.in_si("o2", "length", 0.0) + header.in_si("d2", "length", 1.0) * np.arange(header.size(2))
    method = functools.partial(
        _one_gather, times=header.times, offsets=offsets, dt=header.dt, settings=run.settings(MixSettings)
    )
    process_gathers(run, readers, run.writers(header, {"noise": {}}), method)


program = Program(
    name="sfobnmix",
    summary="Add leakage and other noise of known make to clean gathers.",
    usage="< signal.rsf sfobnmix x=x.rsf y=y.rsf alpha=1 beta=1 snr=0 noise=added.rsf > z.rsf",
    notes="""
        The kinds of noise add up, and all are off by default. alpha and beta give Z = S + alpha X + beta Y, the test
        of Chen et al. tilt gives cos(tilt) S + sin(tilt) H, where H is the horizontal motion along azimuth. coupling
        adds H through a damped resonance. shear adds slow events like those of Cong et al., by offset on axis 2.
    """,
    groups=(Files, MixSettings),
    work=_work,
)
