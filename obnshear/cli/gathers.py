"""Stream gathers through a method, one at a time and in order."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from obnshear.cli.memory import release_freed_memory
from obnshear.cli.run import Run
from obnshear.errors import ObnshearError
from obnshear.gather import Array, Separation, check_finite
from obnshear.io.reader import RsfReader
from obnshear.io.writer import RsfWriter
from obnshear.progress import track

Gather = dict[str, Array]
"""The arrays of one gather by parameter key. The key of stdin and stdout is ""."""


@dataclass(frozen=True)
class Outcome:
    outputs: Gather
    report: str = ""

    @classmethod
    def of(cls, result: Separation, **further: Array) -> "Outcome":
        return cls({"": result.signal, "noise": result.noise, **further}, result.report)


@contextlib.contextmanager
def _naming(number: int, total: int) -> Iterator[None]:
    try:
        yield
    except ObnshearError as error:
        raise ObnshearError(f"gather {number} of {total}: {error}") from None


def read_gathers(run: Run, readers: Mapping[str, RsfReader]) -> Iterator[tuple[int, Gather]]:
    """Each gather with its number, from 1. A dry run has none."""
    total = 0 if run.common.dryrun else readers[""].gathers
    for number in track(range(1, total + 1), total, "gathers"):
        with _naming(number, total):
            gather = {key: reader.read_gather() for key, reader in readers.items()}
            for key, data in gather.items():
                check_finite(readers[key].name, data)
        yield number, gather


def process_gathers(
    run: Run,
    readers: Mapping[str, RsfReader],
    writers: Mapping[str, RsfWriter],
    method: Callable[[Gather], Outcome],
    held: Mapping[str, Array] | None = None,
) -> None:
    """`held` has further inputs that are in memory, with a row for each gather."""
    total = readers[""].gathers
    for number, gather in read_gathers(run, readers):
        with _naming(number, total):
            outcome = method({**gather, **{key: rows[number - 1] for key, rows in (held or {}).items()}})
        release_freed_memory()
        for key, writer in writers.items():
            writer.write(outcome.outputs[key])
        if outcome.report:
            run.report(f"gather {number} of {total}: {outcome.report}")
