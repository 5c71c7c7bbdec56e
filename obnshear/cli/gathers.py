"""Stream gathers, or other units, through a method, in order and in constant memory."""

import contextlib
import functools
import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obnshear.cli.memory import release_freed_memory
from obnshear.cli.messages import describe
from obnshear.cli.run import MAIN, Run
from obnshear.cli.workers import in_order
from obnshear.errors import ObnshearError, ObnshearWarning, warn
from obnshear.gather import Array, Separation
from obnshear.io.reader import RsfReader
from obnshear.io.writer import RsfWriter
from obnshear.params import Settings, param
from obnshear.progress import track
from obnshear.volume import Volume, check_finite_lines, sections

Gather = dict[str, Array]
"""The arrays of one gather by parameter key."""

Unit = dict[str, Any]
"""A gather, or a node whose components are volumes."""

_NUMBERS_LISTED = 50


@dataclass(frozen=True, kw_only=True)
class Survey(Settings):
    """For programs whose gathers are independent."""

    jobs: int = param(
        1, "Gathers or nodes to work on at once. The jobs share the threads and the visible GPUs.", least=1, most=1024
    )
    onerror: str = param(
        "stop",
        "What a bad gather or node does. pass writes it unchanged, and zeros to the other outputs.",
        choices=("stop", "pass"),
    )


@dataclass(frozen=True)
class Outcome:
    outputs: Mapping[str, Array | Volume]
    report: str = ""
    warnings: tuple[str, ...] = ()
    error: str = ""

    @classmethod
    def of(cls, result: Separation, **further: Array) -> "Outcome":
        return cls({MAIN: result.signal, "noise": result.noise, **further}, result.report)


def _attempt(method: Callable[[Unit], Outcome], names: Mapping[str, str], unit: Unit) -> Outcome:
    """Warnings and errors come back as text, since this may run in another process."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ObnshearWarning)
        try:
            for key, name in names.items():
                check_finite_lines(name, unit[key])
            outcome = method(unit)
        except BrokenPipeError:
            raise
        except Exception as error:
            if os.environ.get("OBNSHEAR_DEBUG"):
                raise
            outcome = Outcome({}, error=describe(error))
    release_freed_memory()
    return replace(outcome, warnings=tuple(str(each.message) for each in caught))


def process_gathers(
    run: Run,
    readers: Mapping[str, RsfReader],
    writers: Mapping[str, RsfWriter],
    method: Callable[[Gather], Outcome],
    held: Mapping[str, Volume] | None = None,
) -> None:
    """`held` has further inputs that are already at hand, with an entry for each gather."""

    def read(index: int) -> Gather:
        gather = {key: reader.read_gather() for key, reader in readers.items()}
        return gather | {key: each[index] for key, each in (held or {}).items()}

    process_units(run, "gather", readers[MAIN].gathers, read, readers, writers, method)


def process_units(
    run: Run,
    noun: str,
    total: int,
    read: Callable[[int], Unit],
    readers: Mapping[str, RsfReader],
    writers: Mapping[str, RsfWriter],
    method: Callable[[Unit], Outcome],
) -> None:
    """The loop that obeys jobs= and onerror=. `read` gives each unit in turn, and messages call one a `noun`."""
    if run.common.dryrun:
        return

    def units() -> Iterator[Unit]:
        for index in range(total):
            try:
                yield read(index)
            except ObnshearError as error:
                raise ObnshearError(f"{noun} {index + 1} of {total}: {error}") from None

    survey, passed = run.settings(Survey), []
    attempt = functools.partial(_attempt, method, {key: reader.name for key, reader in readers.items()})
    with contextlib.closing(in_order(attempt, units(), min(survey.jobs, total))) as results:
        for number in track(range(1, total + 1), total, f"{noun}s"):
            unit, outcome = next(results)
            which, outputs = f"{noun} {number} of {total}", outcome.outputs
            for message in outcome.warnings:
                warn(f"{which}: {message}")
            if outcome.error:
                if survey.onerror == "stop":
                    raise ObnshearError(f"{which}: {outcome.error}")
                warn(f"{which} is passed unchanged: {outcome.error}")
                passed.append(str(number))
                outputs = {key: _zeros(writer.samples // total, unit[MAIN]) for key, writer in writers.items()}
                outputs[MAIN] = unit[MAIN]
            for key, writer in writers.items():
                for section in sections(outputs[key]):
                    writer.write(section)
            if outcome.report:
                run.report(f"{which}: {outcome.report}")
            del unit, outcome, outputs  # a node's temporary files go before the next node's are made
    if passed:
        listed = ", ".join(passed[:_NUMBERS_LISTED]) + ", ..." * (len(passed) > _NUMBERS_LISTED)
        warn(f"{len(passed)} of {total} {noun}s were passed unchanged: {listed}")


def _zeros(count: int, main: Volume) -> Array:
    """They take no memory, and are cut into lines like `main` if they are as many."""
    return np.broadcast_to(np.float32(0), main.shape if count == math.prod(main.shape) else count)
