"""What the chapters share: the quick=y switch, scoring, and tables of results."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from SCons.Script import ARGUMENTS

from obnshear.proj import Flow, project

QUICK = ARGUMENTS.get("quick", "n")[:1] in ("y", "Y", "1")

Cell = str | float | tuple[str, str]
"""Text, a number, or (a JSON file, the key whose mean over the file's rows is wanted)."""


def options(*keys: str, first: int = 1, files: str = "SOURCES") -> str:
    """options("x", "y") is "x=${SOURCES[1]} y=${SOURCES[2]}"."""
    return " ".join(f"{key}=${{{files}[{number}]}}" for number, key in enumerate(keys, first))


def Score(result: str, tpow: float = 0, **files: str) -> str:
    """Measure a result against files such as truth= and input=. Returns the name of the JSON file."""
    Flow(f"{result}.json", [result, *files.values()], f"obnqc format=json tpow={tpow} {options(*files)}")
    return f"{result}.json"


def _text(cell: Cell) -> str:
    if isinstance(cell, tuple):
        values = [row[cell[1]] for row in json.loads(Path(cell[0]).read_text()) if row.get(cell[1]) is not None]
        if not values:
            return "–"
        cell = sum(values) / len(values)
    if isinstance(cell, str):
        return cell
    return f"{cell:.0f}" if abs(cell) >= 100 else f"{cell:.1f}" if abs(cell) >= 1 else f"{cell:.2g}"


def Table(name: str, heading: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
    """Write a Markdown table to Fig/<name>.md, and print it."""

    def write(target: Any, source: Any, env: Any) -> None:
        lines = [heading, ["---"] * len(heading), *([_text(cell) for cell in row] for row in rows)]
        text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        Path(str(target[0])).write_text(text, encoding="utf-8")
        print(text)

    files = sorted({cell[0] for row in rows for cell in row if isinstance(cell, tuple)})
    project.Default(project.Command(f"Fig/{name}.md", [*files, project.Value(repr((heading, rows)))], write))
