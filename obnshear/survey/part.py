"""A part of a delivery: files that share no node with any others. What it has on disk says how far its run has come.

A part is begun by copying its files, each node is then written into those copies, and it is finished by giving them
their names. So the only scratch is that of the nodes in flight, and nothing looks complete before it is.
"""

import hashlib
import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path

from obnshear.version import build_id

PAR, WORK, STATS, CLEANED, FIELDS = Path("work/survey.par"), *map(Path, ("work", "stats", "cleaned", "fields"))


def file_states(paths: list[str]) -> list[list[object]]:
    """Reading terabytes to see whether they changed would take longer than the run."""
    return [[each, os.path.getsize(each), os.path.getmtime(each)] if os.path.exists(each) else [] for each in paths]


def unfinished(path: Path) -> Path:
    return path.with_name(f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}.unfinished")


@dataclass(frozen=True)
class Part:
    """`files` are those of each component. `steps` are the commands for a node, and `par` the user's file in hex."""

    name: str
    nodes: int
    files: dict[str, list[str]]
    copied: list[str]
    """The files that hold Z."""
    steps: list[str]
    par: str
    places: list[list[float]] = field(default_factory=list)
    """Each node's east and north, if its files are there to say."""

    @property
    def text(self) -> str:
        return json.dumps(asdict(self))

    @property
    def folder(self) -> Path:
        return WORK / self.name

    @property
    def plan(self) -> Path:
        """Where each node's traces lie. It is there only while the part is under way."""
        return self.folder / "plan"

    @property
    def begun(self) -> Path:
        """Holds the `key` of the run that made the copies."""
        return self.folder / "begun.txt"

    @property
    def key(self) -> str:
        states = file_states(sorted({path for paths in self.files.values() for path in paths}))
        return hashlib.sha256(json.dumps([build_id(), self.text, states]).encode()).hexdigest()

    def _written(self, *names: str) -> list[str]:
        return [name for name in names if any(name in step for step in self.steps)]

    def records(self, node: int) -> dict[str, Path]:
        """By their names in the steps."""
        return {
            name: STATS / f"{self.name}-{node}-{name}" for name in self._written("cal.jsonl", "sub.jsonl", "jsr.jsonl")
        }

    @property
    def copies(self) -> dict[str, Path]:
        return {path: CLEANED / os.path.basename(path) for path in self.copied}

    @property
    def fields(self) -> dict[str, Path]:
        """Their binaries, by their names in the steps. A header has the same name without the @."""
        return {name: FIELDS / f"{self.name}-{name}@" for name in self._written("up.rsf", "down.rsf")}

    @property
    def filled(self) -> list[Path]:
        """What the nodes are written into."""
        return [*self.copies.values(), *self.fields.values()]

    @property
    def headers(self) -> list[Path]:
        return [each.with_suffix(".rsf") for each in self.fields.values()]

    def stamp(self, node: int) -> Path:
        """Says which neighbours the node was cleaned with, if any."""
        return self.folder / f"beside-{node}.txt"

    def has_records(self, node: int) -> bool:
        return all(each.exists() for each in self.records(node).values())

    def can_go_on(self) -> bool:
        """Whether what is on disk is of these files and parameters, and lacks nothing that it once had."""
        if not (self.begun.exists() and self.begun.read_text().startswith(self.key)):
            return False
        is_done = all(map(self.has_records, range(self.nodes)))
        if not self.plan.exists():
            return is_done and all(each.exists() for each in self.filled + self.headers)
        return all(unfinished(each).exists() or (is_done and each.exists()) for each in self.filled)
