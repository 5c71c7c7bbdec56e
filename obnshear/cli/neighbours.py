"""neighbours=: two passes over a stream of receivers, of which the second sees what the first found beside each."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from obnshear.cli.units import Outcome, Unit, attempt
from obnshear.cli.workers import in_order
from obnshear.errors import MachineFault, ObnshearError, warn
from obnshear.neighbourhood import neighbourhoods

MIXED = "obn_neighbours"
"""The header key that says how many neighbours a result has taken in."""
Second = Callable[[Any, list[Any]], Outcome]
"""From what a receiver's first pass kept for itself, and what its neighbours' offer."""


@contextlib.contextmanager
def first_passes(
    first: Callable[[Unit], Outcome],
    units: Iterator[Unit],
    names: Mapping[str, str],
    nearest: Sequence[Sequence[int]],
    jobs: int,
) -> Iterator[Callable[[int], Unit]]:
    """Gives the function that reads each unit for its `second_pass`."""
    with contextlib.closing(in_order(functools.partial(attempt, first, names, None), units, jobs)) as results:
        passed = ((unit | {"first": replace(each, offered=None)}, each.offered) for unit, each in results)
        ready = (unit | {"beside": offers} for unit, offers in neighbourhoods(passed, nearest))
        yield lambda _: next(ready)


def second_pass(second: Second, unit: Unit) -> Outcome:
    """The first pass's warnings and errors are given now, in the receiver's own turn."""
    first: Outcome = unit["first"]
    for message in first.warnings:
        warn(message)
    if first.error:
        raise (MachineFault if first.is_fatal else ObnshearError)(first.error)
    outcome = second(first.kept, unit["beside"])
    return replace(outcome, measures={**first.measures, **outcome.measures})
