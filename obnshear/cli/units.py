"""Stream gathers, or other units, through a method, in order and in constant memory."""

import contextlib
import functools
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from obnshear.cli.memory import release_freed_memory
from obnshear.cli.messages import describe
from obnshear.cli.run import MAIN, Run
from obnshear.cli.stats import Measurer, Stats
from obnshear.cli.workers import in_order
from obnshear.errors import MachineFault, ObnshearError, ObnshearWarning, warn
from obnshear.io.header import Header
from obnshear.io.reader import RsfReader
from obnshear.io.writer import RsfWriter
from obnshear.params import Settings, param
from obnshear.progress import track
from obnshear.traces import Array, Separation
from obnshear.volume import Volume, check_finite_lines, sections

Gather = dict[str, Array]
"""The arrays of one gather by parameter key."""

Unit = dict[str, Any]
"""A gather, or a node whose components are volumes."""

_NUMBERS_LISTED = 50
_FAULTS_OF_THE_MACHINE = MachineFault, MemoryError, OSError, ImportError


@dataclass(frozen=True, kw_only=True)
class Survey(Settings):
    """For programs whose gathers are independent."""

    jobs: int = param(
        1, "Gathers or nodes to work on at once. The jobs share the threads and the visible GPUs.", least=1, most=1024
    )
    onerror: str = param(
        "stop",
        "What a bad gather or node does. pass writes it unchanged, and zeros to the other outputs, with a warning. "
        "record is the same, but needs stats=. A fault of the machine always stops the run.",
        choices=("stop", "pass", "record"),
    )


@dataclass(frozen=True)
class Outcome:
    outputs: Mapping[str, Array | Volume]
    report: str = ""
    measures: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    error: str = ""
    is_fatal: bool = False
    kept: Any = None
    """Of a first pass: for the same receiver's second, and what is `offered` to its neighbours."""
    offered: Any = None

    @classmethod
    def of(cls, result: Separation, **further: Array) -> "Outcome":
        return cls({MAIN: result.signal, "noise": result.noise, **further}, result.report)


def attempt(
    method: Callable[[Unit], Outcome], names: Mapping[str, str], measurer: Measurer | None, unit: Unit
) -> Outcome:
    """Warnings and errors come back as text, since this may run in another process."""
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ObnshearWarning)
        try:
            for key, name in names.items():
                check_finite_lines(name, unit[key])
            outcome = method(unit)
            if measurer:
                outcome = replace(
                    outcome, measures={**outcome.measures, **measurer(unit, outcome.outputs["noise"], outcome.measures)}
                )
        except BrokenPipeError:
            raise
        except Exception as error:
            if os.environ.get("OBNSHEAR_DEBUG"):
                raise
            outcome = Outcome({}, error=describe(error), is_fatal=isinstance(error, _FAULTS_OF_THE_MACHINE))
    release_freed_memory()
    seconds = outcome.measures.get("seconds", 0) + time.perf_counter() - started
    measures = {**outcome.measures, "seconds": round(seconds, 2)}
    return replace(outcome, measures=measures, warnings=tuple(str(each.message) for each in caught))


def warn_of_a_piece(header: Header, noun: str) -> None:
    """Madagascar splits the last axis that is longer than 1, if the one that it was asked for is not."""
    if (axis := header.split_axis) and axis < (4 if noun == "node" else 3):
        warn(
            f"THIS IS ONLY A PIECE OF A {noun.upper()}, cut along axis {axis} by sfomp or sfmpi, so the result is not "
            f"that of the whole, and may be far worse; do not split a file of one {noun}"
        )


def process_gathers(
    run: Run,
    readers: Mapping[str, RsfReader],
    writers: Mapping[str, RsfWriter],
    method: Callable[[Gather], Outcome],
    held: Mapping[str, Any] | None = None,
) -> None:
    """`held` has further inputs that are already at hand, with an entry for each gather."""

    def read(index: int) -> Gather:
        gather = {key: reader.read_gather() for key, reader in readers.items()}
        return gather | {key: each[index] for key, each in (held or {}).items()}

    if not held:
        warn_of_a_piece(readers[MAIN].header, "gather")
    process_units(run, "gather", readers[MAIN].gathers, read, readers, writers, method, None)


def process_units(
    run: Run,
    noun: str,
    total: int,
    read: Callable[[int], Unit],
    readers: Mapping[str, RsfReader],
    writers: Mapping[str, RsfWriter],
    method: Callable[[Unit], Outcome],
    stats: Stats | None,
) -> None:
    """The loop that obeys jobs=, onerror= and stats=. `read` gives each unit, and messages call one a `noun`."""
    survey = run.settings(Survey)
    if survey.onerror == "record" and not stats:
        raise ObnshearError("onerror=record needs stats=, where the failures are recorded")
    if run.common.dryrun:
        return
    if stats:
        stats.open()

    def units() -> Iterator[Unit]:
        for index in range(total):
            try:
                yield read(index)
            except ObnshearError as error:
                raise ObnshearError(f"{noun} {index + 1} of {total}: {error}") from None

    passed: list[str] = []
    one = functools.partial(
        attempt, method, {key: reader.name for key, reader in readers.items()}, stats.measurer if stats else None
    )
    with contextlib.closing(in_order(one, units(), min(survey.jobs, total))) as results:
        for number in track(range(1, total + 1), total, f"{noun}s"):
            unit, outcome = next(results)
            which, outputs = f"{noun} {number} of {total}", outcome.outputs
            for message in outcome.warnings:
                warn(f"{which}: {message}")
            if outcome.error:
                if survey.onerror == "stop" or outcome.is_fatal:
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
            if stats:
                said = {"chosen": outcome.report, "warnings": outcome.warnings, "error": outcome.error}
                stats.write(unit["identity"], {**outcome.measures, **said})
            del unit, outcome, outputs  # a node's temporary files go before the next node's are made
    if len(passed) == total > 1:
        warn(f"NOTHING WAS PROCESSED: every {noun} failed, and was passed unchanged")
    elif passed and total > 1:
        listed = ", ".join(passed[:_NUMBERS_LISTED]) + ", ..." * (len(passed) > _NUMBERS_LISTED)
        warn(f"{len(passed)} of {total} {noun}s were passed unchanged: {listed}")


def _zeros(count: int, main: Volume) -> Array:
    """They take no memory, and are cut into lines like `main` if they are as many."""
    return np.broadcast_to(np.float32(0), main.shape if count == math.prod(main.shape) else count)
