"""Stream gathers through a method, in order and in constant memory."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from obnshear.cli.memory import release_freed_memory
from obnshear.cli.messages import describe
from obnshear.cli.run import MAIN, Run
from obnshear.cli.workers import in_order
from obnshear.errors import ObnshearError, ObnshearWarning, warn
from obnshear.gather import Array, Separation, check_finite
from obnshear.io.reader import RsfReader
from obnshear.io.writer import RsfWriter
from obnshear.params import Settings, param
from obnshear.progress import track
from obnshear.volume import Volume

Gather = dict[str, Array]
"""The arrays of one gather by parameter key."""

_NUMBERS_LISTED = 50


@dataclass(frozen=True, kw_only=True)
class Survey(Settings):
    """For programs whose gathers are independent."""

    jobs: int = param(
        1, "Gathers to work on at once. The jobs share the threads and the visible GPUs.", least=1, most=1024
    )
    onerror: str = param(
        "stop",
        "What a bad gather does. pass writes it unchanged, and zeros to the other outputs.",
        choices=("stop", "pass"),
    )


@dataclass(frozen=True)
class Outcome:
    outputs: Gather
    report: str = ""
    warnings: tuple[str, ...] = ()
    error: str = ""

    @classmethod
    def of(cls, result: Separation, **further: Array) -> "Outcome":
        return cls({MAIN: result.signal, "noise": result.noise, **further}, result.report)


def _attempt(method: Callable[[Gather], Outcome], names: Mapping[str, str], gather: Gather) -> Outcome:
    """Warnings and errors come back as text, since this may run in another process."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ObnshearWarning)
        try:
            for key, name in names.items():
                check_finite(name, gather[key])
            outcome = method(gather)
        except BrokenPipeError:
            raise
        except Exception as error:
            if os.environ.get("OBNSHEAR_DEBUG"):
                raise
            outcome = Outcome({}, error=describe(error))
    release_freed_memory()
    return replace(outcome, warnings=tuple(str(each.message) for each in caught))


def _read(readers: Mapping[str, RsfReader], held: Mapping[str, Volume], total: int) -> Iterator[Gather]:
    for index in range(total):
        try:
            gather = {key: reader.read_gather() for key, reader in readers.items()}
        except ObnshearError as error:
            raise ObnshearError(f"gather {index + 1} of {total}: {error}") from None
        yield {**gather, **{key: each[index] for key, each in held.items()}}


def process_gathers(
    run: Run,
    readers: Mapping[str, RsfReader],
    writers: Mapping[str, RsfWriter],
    method: Callable[[Gather], Outcome],
    held: Mapping[str, Volume] | None = None,
) -> None:
    """`held` has further inputs that are already at hand, with an entry for each gather."""
    if run.common.dryrun:
        return
    total, survey, passed = readers[MAIN].gathers, run.settings(Survey), []
    attempt = functools.partial(_attempt, method, {key: reader.name for key, reader in readers.items()})
    with contextlib.closing(in_order(attempt, _read(readers, held or {}, total), min(survey.jobs, total))) as results:
        for number, (gather, outcome) in enumerate(track(results, total, "gathers"), 1):
            which, outputs = f"gather {number} of {total}", outcome.outputs
            for message in outcome.warnings:
                warn(f"{which}: {message}")
            if outcome.error:
                if survey.onerror == "stop":
                    raise ObnshearError(f"{which}: {outcome.error}")
                warn(f"{which} is passed unchanged: {outcome.error}")
                passed.append(str(number))
                outputs = {
                    key: gather[MAIN] if key == MAIN else np.zeros(writer.samples // total)
                    for key, writer in writers.items()
                }
            for key, writer in writers.items():
                writer.write(outputs[key])
            if outcome.report:
                run.report(f"{which}: {outcome.report}")
    if passed:
        listed = ", ".join(passed[:_NUMBERS_LISTED]) + ", ..." * (len(passed) > _NUMBERS_LISTED)
        warn(f"{len(passed)} of {total} gathers were passed unchanged: {listed}")
