"""Stream gathers through a method, one at a time and in order."""

from collections.abc import Callable, Mapping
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


def process_gathers(
    run: Run, readers: Mapping[str, RsfReader], writers: Mapping[str, RsfWriter], method: Callable[[Gather], Outcome]
) -> None:
    if run.common.dryrun:
        return
    total = readers[""].gathers
    for number in track(range(1, total + 1), total, "gathers"):
        try:
            gather = {key: reader.read_gather() for key, reader in readers.items()}
            for key, data in gather.items():
                check_finite(readers[key].name, data)
            outcome = method(gather)
            release_freed_memory()
        except ObnshearError as error:
            raise ObnshearError(f"gather {number} of {total}: {error}") from None
        for key, writer in writers.items():
            writer.write(outcome.outputs[key])
        if outcome.report:
            run.report(f"gather {number} of {total}: {outcome.report}")
