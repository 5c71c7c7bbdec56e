"""How the records were made: when, from which files, and with which parameters."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from obnshear.errors import ObnshearError
from obnshear.io.reader import open_input
from obnshear.params import as_text


def as_par(parameters: Mapping[str, Any]) -> str:
    """The text of a par file."""
    texts = {key: as_text(value) for key, value in parameters.items()}
    return "\n".join(f'{key}="{text}"' if len(text.split()) > 1 else f"{key}={text}" for key, text in texts.items())


@dataclass
class Step:
    """One program with one set of parameters. The first `command` stands for those of split jobs."""

    program: str
    version: str
    par: str
    command: str
    records: int = 0


@dataclass
class History:
    steps: dict[tuple[str, str, str], Step] = field(default_factory=dict)
    dates: set[str] = field(default_factory=set)
    inputs: dict[str, None] = field(default_factory=dict)

    def add(self, record: Mapping[str, Any]) -> None:
        key = str(record["program"]), str(record.get("version", "")), as_par(record.get("parameters", {}))
        self.steps.setdefault(key, Step(*key, str(record.get("command", "")))).records += 1
        self.dates |= {str(record["date"])} if "date" in record else set()
        self.inputs |= dict.fromkeys(map(str, record.get("inputs", {}).values()))

    @property
    def period(self) -> str:
        return " to ".join(sorted({min(self.dates), max(self.dates)})) if self.dates else ""


@dataclass(frozen=True)
class Job:
    """What the survey chapter knows of a run, whose records name only scratch files."""

    title: str
    command: str
    inputs: list[str]
    results: list[str]
    par: str
    remarks: list[str]


def read_job(path: str) -> Job:
    with open_input(path, f"job={path}") as file:
        try:
            return Job(**json.load(file))
        except (TypeError, ValueError):
            raise ObnshearError(f"job={path}: expected the job.json that the survey chapter writes") from None
