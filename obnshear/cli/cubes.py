"""Run a method over whole cubes, and stream its result out."""

from collections.abc import Callable, Mapping

from obnshear.cli.run import MAIN, Run
from obnshear.cli.units import Gather, Outcome, process_gathers
from obnshear.io.reader import RsfReader
from obnshear.io.volumes import scratch_volume
from obnshear.io.writer import RsfWriter
from obnshear.traces import separate
from obnshear.volume import Volume, parts

VolumeMethod = Callable[[Volume, Volume], str | None]
"""Adds what it finds in the first volume to the second, and may return a report."""


def signal_of_volumes(run: Run, data: RsfReader, method: VolumeMethod, swapped: bool = False) -> Volume:
    """Axes 1 to 3 make a volume, and higher axes count them."""
    volume = run.volume(data)
    signal = scratch_volume(volume.shape, run.scratch_folder)
    for pair in zip(*(parts(each, data.header.size(3), swapped) for each in (volume, signal)), strict=True):
        if report := method(*pair):
            run.report(report)
    return signal


def _split(gather: Gather) -> Outcome:
    result = separate(gather[MAIN], gather[MAIN] - gather["signal"])
    return Outcome({MAIN: result.signal, "noise": result.noise})


def process_cubes(run: Run, data: RsfReader, writers: Mapping[str, RsfWriter], method: VolumeMethod) -> None:
    if not run.common.dryrun:
        process_gathers(run, {MAIN: data}, writers, _split, {"signal": signal_of_volumes(run, data, method)})
