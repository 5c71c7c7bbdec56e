"""A part of a delivery: files that share no node with any others. What it has on disk says how far its run has come.

A part is begun by copying its files. Each node's job leaves its results in a folder of its own. The last job alone
writes those into the copies, since two hosts cannot safely write into one file over NFS, and gives them their names.
"""

import hashlib
import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path

from obnshear.segy.settings import FIELD_CODES, field_name
from obnshear.version import build_id

WORK, STATS, CLEANED, FIELDS = map(Path, ("work", "stats", "cleaned", "fields"))
PAR, GIVEN = WORK / "survey.par", WORK / "given.jsonl"


def file_states(paths: list[str]) -> list[list[object]]:
    """Reading terabytes to see whether they changed would take longer than the run."""
    return [[each, os.path.getsize(each), os.path.getmtime(each)] if os.path.exists(each) else [] for each in paths]


def unfinished(path: Path, owner: str = "") -> Path:
    return path.with_name(f".{hashlib.sha256(os.fsencode(owner + path.name)).hexdigest()[:16]}.unfinished")


def _state(path: Path) -> list[float]:
    return [path.stat().st_size, path.stat().st_mtime] if path.exists() else []


@dataclass(frozen=True)
class Part:
    """`files` are those of each component. `steps` are the commands for a node, and `par` the user's file in hex."""

    name: str
    nodes: int
    files: dict[str, list[str]]
    copied: list[str]
    """The files that hold Z, and any others whose traces are corrected."""
    steps: list[str]
    par: str
    places: list[list[float]] = field(default_factory=list)
    """Each node's east and north, if its files are there to say."""
    given: str = ""
    """A checksum of the user's cal= file."""
    before: int = 0
    """With that file: how many nodes the earlier parts have, by which its records may be numbered."""
    picked: list[int] = field(default_factory=list)
    """Which of the files' nodes, from 0, if not all."""
    delivered: list[str] = field(default_factory=list)
    """The fields that are wanted as SEG-Y."""
    with_z: list[str] = field(default_factory=list)
    """The files that hold the Z of these nodes."""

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
    def ended(self) -> Path:
        """Holds the results' sizes and times, since another delivery may have files of the same names."""
        return self.folder / "ended.json"

    @property
    def inputs(self) -> list[str]:
        return sorted({path for paths in self.files.values() for path in paths})

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps([build_id(), self.text, file_states(self.inputs)]).encode()).hexdigest()

    def _written(self, *names: str) -> list[str]:
        return [name for name in names if any(name in step for step in self.steps)]

    def records(self, node: int) -> dict[str, Path]:
        """By their names in the steps."""
        return {
            name: STATS / f"{self.name}-{node}-{name}" for name in self._written("cal.jsonl", "sub.jsonl", "jsr.jsonl")
        }

    def piece(self, node: int) -> Path:
        """The folder of a node's results. It is left empty once they are in the part's."""
        return self.folder / f"node-{node}"

    @property
    def copies(self) -> dict[str, Path]:
        return {path: CLEANED / os.path.basename(path) for path in self.copied}

    @property
    def fields(self) -> dict[str, Path]:
        """Their binaries, by their names in the steps. A header has the same name without the @."""
        return {
            name: FIELDS / f"{self.name}-{name}@" for name in self._written(*(f"{each}.rsf" for each in FIELD_CODES))
        }

    @property
    def field_files(self) -> dict[tuple[str, str], Path]:
        """Their SEG-Y, by the field and the delivery's file."""
        return {
            (name, path): FIELDS / field_name(os.path.basename(path), name)
            for name in self.delivered
            for path in self.with_z
        }

    @property
    def filled(self) -> list[Path]:
        """What the nodes are written into."""
        return [*self.copies.values(), *self.fields.values()]

    @property
    def headers(self) -> list[Path]:
        return [each.with_suffix(".rsf") for each in self.fields.values()]

    @property
    def results(self) -> list[Path]:
        return [*self.filled, *self.headers, *self.field_files.values()]

    def hidden(self, path: Path) -> Path:
        """A result's name until it is complete."""
        return unfinished(path, self.name)

    def stamp(self, node: int) -> Path:
        """Says which neighbours the node was cleaned with, if any."""
        return self.folder / f"beside-{node}.txt"

    def has_results(self, node: int) -> bool:
        return self.piece(node).exists() and all(each.exists() for each in self.records(node).values())

    def hidden_states(self) -> str:
        """For `ended`."""
        return json.dumps({str(each): _state(self.hidden(each)) or _state(each) for each in self.results})

    def own_results(self) -> list[Path]:
        """Those that are still as it left them, whatever its parameters were then."""
        states = json.loads(self.ended.read_text()) if self.ended.exists() else {}
        return [Path(name) for name, state in states.items() if state == _state(Path(name))]

    def can_go_on(self) -> bool:
        """Whether what is on disk is of these files and parameters, and lacks nothing that it once had."""
        if not (self.begun.exists() and self.begun.read_text().startswith(self.key)):
            return False
        is_done, own = all(map(self.has_results, range(self.nodes))), set(self.own_results())
        if not self.plan.exists():
            return is_done and own >= set(self.results)
        return all(self.hidden(each).exists() or each in own for each in self.filled)
