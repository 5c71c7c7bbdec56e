"""What the chapters share: the quick=y switch, scoring, and tables of results."""

import inspect
import json
import re
import shlex
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pictures import shrink
from SCons.Script import ARGUMENTS, Action, Clean

from obnshear.building import fill_the_machine
from obnshear.io.header import Axis
from obnshear.io.reader import RsfReader
from obnshear.io.writer import Outputs
from obnshear.proj import Flow, Result, project
from obnshear.traces import Array

PAPER = ARGUMENTS.get("paper", "n")[:1] in ("y", "Y", "1")
QUICK = ARGUMENTS.get("quick", "n")[:1] in ("y", "Y", "1")
_DECIBELS, _UNCHANGED_DB = ("snr", "snr_input", "damage"), 100  # a mean is over the gathers that changed
_README_LOCK = threading.Lock()

Cell = str | float | tuple[str, str]
"""Text, a number, or (a JSON file, the key whose mean over the file's rows is wanted)."""


def side_by_side() -> None:
    """For a chapter of many small jobs, which finish sooner on a core each than one at a time on all."""
    fill_the_machine(project)


def options(*keys: str, first: int = 1, files: str = "SOURCES") -> str:
    """options("x", "y") is "x=${SOURCES[1]} y=${SOURCES[2]}"."""
    return " ".join(f"{key}=${{{files}[{number}]}}" for number, key in enumerate(keys, first))


def Score(result: str, tpow: float = 0, **files: str) -> str:
    """Measure a result against files such as truth= and input=. Returns the name of the JSON file."""
    Flow(f"{result}.json", [result, *files.values()], f"obnqc format=json tpow={tpow} {options(*files)}")
    return f"{result}.json"


def Figure(name: str, sources: str | Sequence[str], words: str, **further: str) -> None:
    """A Result of sfobnplot. The range of sources is closed, since Madagascar adds the program itself to them."""
    files = sources.split() if isinstance(sources, str) else list(sources)
    flow = f"obnplot ${{SOURCES[1:{len(files)}]}} {options(*further, first=len(files))} {words}"
    Result(name, [*files, *further.values()], flow, suffix=".png")


def _quiet(action: Callable[..., None]) -> Any:
    """SCons would print all of its arguments."""
    return Action(action, "Writing $TARGET")


def MainFigure(name: str, copied: str = "figure.png") -> None:
    """A full run copies Fig/<name>.png to a file that the chapter's README shows."""

    def copy(target: Any, source: Any, env: Any) -> None:
        shrink(str(source[0]), str(target[0]))

    if not QUICK:
        project.Default(project.NoClean(project.Precious(project.Command(copied, f"Fig/{name}.png", _quiet(copy)))))


def Timed(target: str, source: str | Sequence[str], flow: str, runner: str = "") -> str:
    """A Flow of one of our programs, or of a command that starts with `runner`. Returns a JSON file of its cost.

    The memory is that of the largest process.
    """
    ours, cost = shlex.quote(sys.executable), f"{target.split()[0].replace('.', '-')}-cost.json"
    command = f"{runner} {flow}" if runner else f"{ours} -m obnshear {flow}"
    Flow([*target.split(), cost], source, f"{ours} ../timed.py {cost} $SOURCE {command}")
    return cost


def _text(cell: Cell) -> str:
    if isinstance(cell, tuple):
        values = [row[cell[1]] for row in json.loads(Path(cell[0]).read_text()) if row.get(cell[1]) is not None]
        if not values:
            return "–"
        if cell[1] in _DECIBELS and not (values := [each for each in values if abs(each) < _UNCHANGED_DB]):
            return "unchanged"
        cell = sum(values) / len(values)
    if isinstance(cell, str):
        return cell
    cell = round(cell, 4) + 0.0
    return f"{cell:,.0f}" if abs(cell) >= 99.95 else f"{cell:.1f}" if abs(cell) >= 1 else f"{cell:.2g}"


def _into_readme(name: str, table: str) -> None:
    """In place of the table that follows the line <!-- scons writes Fig/<name>.md here -->, if there is one."""
    readme, mark = Path("README.md"), f"<!-- scons writes Fig/{name}.md here -->\n"
    with _README_LOCK:
        before, found, after = readme.read_text(encoding="utf-8").partition(mark) if readme.exists() else ("", "", "")
        if found:
            readme.write_text(before + mark + table + re.sub(r"\A(\|.*\n)*", "", after), encoding="utf-8")


def Table(name: str, heading: Sequence[str], rows: Sequence[Sequence[Cell]], into_readme: bool = True) -> None:
    """Write a Markdown table to Fig/<name>.md and print it. A full run also puts it in the chapter's README."""

    def write(target: Any, source: Any, env: Any) -> None:
        lines = [heading, ["---"] * len(heading), *([_text(cell) for cell in row] for row in rows)]
        text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        Path(str(target[0])).write_text(text, encoding="utf-8")
        print(text)
        if into_readme and not QUICK:
            _into_readme(name, text)

    files = sorted({cell[0] for row in rows for cell in row if isinstance(cell, tuple)})
    project.Default(
        project.Command(f"Fig/{name}.md", [*files, project.Value(repr((heading, rows, into_readme)))], _quiet(write))
    )


def PythonFlow(
    target: str, source: str | Sequence[str], function: Callable[..., tuple[Array, list[Axis]]], **options: int
) -> None:
    """A flow in Python, for what no program does.

    `function` takes the first source as (gathers, traces, time), its header and any others, and gives samples and axes.
    """
    files = [f"{name}.rsf" for name in (source.split() if isinstance(source, str) else source)]

    def write(target: Any, source: Any, env: Any) -> None:
        readers, outputs = [RsfReader(str(each)) for each in source[: len(files)]], Outputs("scons", "./", None, False)
        first, *others = (reader.read(reader.gathers, *reader.sizes[1::-1]) for reader in readers)
        samples, axes = function(first, readers[0].header, *others, **options)
        outputs.rsf(str(target[0]), readers[0].header, readers[0].header.reshaped(*axes)).write(samples)
        outputs.commit()

    sources = [*files, project.Value(inspect.getsource(sys.modules[function.__module__]) + repr(options))]
    Clean(project.Command(f"{target}.rsf", sources, _quiet(write)), f"{target}.rsf@")
