"""Read the records of a survey, and join those of each node."""

import json
import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from obnshear.errors import ObnshearError, warn
from obnshear.io.jsonrecords import read_records
from obnshear.io.reader import file_id, open_input
from obnshear.report.history import History
from obnshear.report.measures import MEASURES

_TEXTS = "name", "dead", "swapped", "calibrated_on"
_PLAIN = "node", "x", "y", "traces", "shift_x", "shift_y", "time_zero", "tilt_error", "signal_kept_error"
_NUMBERS = *_PLAIN, *(each.key for each in MEASURES)
_FIRST_PROGRAM = "sfobnsub"
_ALWAYS_MEANT = "node", "x", "y", "traces", "flawed", "seconds"

Source = tuple[str, int] | bytes
"""Where a record starts in a file; or, if it came down a pipe or has no line of its own, the record itself."""


def _shown(numbers: dict[str, float]) -> dict[str, float]:
    """A record's numbers, with the measures that are made from them."""
    # A tilt with no error is the apparent one, which records hold where the real one is not measured.
    if "tilt" in numbers and "tilt_error" not in numbers:
        numbers["leakage"] = numbers.pop("tilt")
    if "shift_x" in numbers or "shift_y" in numbers:
        numbers["shift"] = math.hypot(numbers.get("shift_x", 0), numbers.get("shift_y", 0))
    return numbers | ({"clock": 1e3 * numbers["time_zero"]} if "time_zero" in numbers else {})


@dataclass
class Node:
    """Where its records differ, that of sfobnsub counts. Only seconds are summed."""

    numbers: dict[str, float] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    misfits: dict[str, int] = field(default_factory=dict)
    """How many shots differ in each way; zero for what holds for them all."""
    shots: list[str] = field(default_factory=list)
    source: Source | None = None
    """Of the record with its pictures, which are read only for the few nodes that are shown."""

    @property
    def title(self) -> str:
        return self.texts.get("name") or f"node {self.numbers.get('node', 0):.0f}"

    @property
    def place(self) -> complex:
        return complex(self.numbers.get("x", math.nan), self.numbers.get("y", math.nan))

    def add(self, record: dict[str, Any], source: Source) -> None:
        program, leads = record["program"], record["program"] == _FIRST_PROGRAM
        numbers = _shown({key: float(record[key]) for key in _NUMBERS if key in record and math.isfinite(record[key])})
        texts = {key: str(record[key]) for key in _TEXTS if record.get(key)}
        seconds = self.numbers.get("seconds", 0) + numbers.get("seconds", 0)
        self.numbers = (self.numbers | numbers if leads else numbers | self.numbers) | {"seconds": seconds}
        self.texts = self.texts | texts if leads else texts | self.texts
        if "swapped" in self.texts or "Z" in self.texts.get("dead", ""):  # what was measured is then not of a Z
            self.numbers = {key: each for key, each in self.numbers.items() if key in _ALWAYS_MEANT}
        self.notes.append(
            f"{program} on {record.get('device', 'the CPU')}: {record.get('chosen') or 'nothing to report'}"
        )
        self.warnings += [f"{program}: {each}" for each in record.get("warnings", ())]
        self.errors += [f"{program}: {record['error']}"] if record.get("error") else []
        for misfit in record.get("misfits", ()):
            self.misfits[str(misfit["what"])] = sum(last - first + 1 for _, first, last in misfit.get("shots", ()))
        if "pictures" in record and (leads or not self.source):
            self.source, self.shots = source, list(record.get("shots", ()))

    def pictures(self) -> dict[str, Any]:
        """That whole record."""
        if not isinstance(self.source, tuple):
            return json.loads(self.source or b"{}")
        with open_input(self.source[0], "stats") as file:
            file.seek(self.source[1])
            return json.loads(file.readline())


@dataclass
class Survey:
    nodes: list[Node]
    history: History


def _holds_records(path: str) -> bool:
    """A damaged file of records must not pass for something else, so its name counts too."""
    if not file_id(path):
        return False
    with open_input(path, "stats") as file:
        return path.endswith(".jsonl") or file.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b'{"format"')


def _in_folder(folder: str) -> list[str]:
    paths = [os.path.join(folder, each) for each in sorted(os.listdir(folder)) if each[0] != "."]
    taken = list(filter(_holds_records, paths))
    if others := sorted(set(paths) - set(taken)):
        warn(f"left out {others[0]}{f' and {len(others) - 1} more' * (len(others) > 1)}, which is no file of records")
    return taken


def stats_files(names: Sequence[str]) -> list[str]:
    """A folder stands for the files of records in it."""
    return [path for name in names for path in (_in_folder(name) if os.path.isdir(name) else [name])]


def read_survey(paths: Sequence[str]) -> Survey:
    """A node is known by its name, or else its number. One that a program has recorded twice gets two rows."""
    nodes: dict[tuple[str, int], Node] = {}
    seen: Counter[tuple[str, str]] = Counter()
    history = History()
    for path, (record, place, where) in ((name, each) for name in paths for each in read_records(name, "stats", name)):
        source = (path, place) if place is not None and file_id(path) else json.dumps(record).encode()
        try:
            identity = str(record.get("name") or record["node"])
            nodes.setdefault((identity, seen[record["program"], identity]), Node()).add(record, source)
            seen[record["program"], identity] += 1
            history.add(record)
        except KeyError as error:
            raise ObnshearError(f"{where}: found no {error}, expected a record of stats= or of sfobncal") from None
        except (ValueError, TypeError, OverflowError, AttributeError) as error:
            raise ObnshearError(
                f"{where}: expected a record of stats=, but a value is of another kind: {error}"
            ) from None
    if not nodes:
        raise ObnshearError("found no records, expected the files that stats= writes")
    if all(len(node.errors) == len(node.notes) for node in nodes.values()):
        raise ObnshearError(f"all {len(nodes)} nodes failed; the first with {next(iter(nodes.values())).errors[0]}")
    return Survey(list(nodes.values()), history)
