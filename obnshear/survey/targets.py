"""The SCons targets of a survey. Declaring them changes nothing on disk."""

import functools
import itertools
import json
import os
import secrets
import shlex
import shutil
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from SCons.Node.FS import File
from SCons.Script import Action, AlwaysBuild, Clean, GetOption, Precious

from obnshear.building import fill_the_machine, keep_out_other_runs
from obnshear.cli.arguments import parse_arguments
from obnshear.cli.messages import describe
from obnshear.errors import ObnshearError
from obnshear.obn.settings import SubtractSettings
from obnshear.proj import Flow, project
from obnshear.survey.beside import BESIDE, FARTHEST, USUAL_COUNT, Beside
from obnshear.survey.jobs import KEYS
from obnshear.survey.pace import Progress
from obnshear.survey.part import CLEANED, FIELDS, PAR, STATS, WORK, Part
from obnshear.survey.partition import INDEX, Index, divide

_RESULTS = WORK, STATS, CLEANED, FIELDS
_RECORDS = WORK / "records"


class _Unread(File):
    """SCons would otherwise read the whole survey for its checksums. It reads small files in another way."""

    __slots__ = ()

    def get_content_hash(self) -> str:
        return "large"


def _call(target: Any, source: Any, env: Any) -> int:
    """What it calls is no part of a target's signature."""
    try:
        env["call"]()
    except OSError as error:
        print(f"survey: cannot write {target[0]}: {error.strerror}", file=sys.stderr)
        return 1
    return 0


def _in_python(path: Path, text: str, write: Callable[[], object]) -> Any:
    """A target that is made again when the `text` changes."""
    return project.Command(project.File(str(path)), project.Value(text.encode().hex()), Action(_call, None), call=write)


def _stored(path: Path, content: bytes) -> Any:
    return _in_python(path, content.hex(), lambda: path.write_bytes(content))


def _job(paths: Sequence[Path], sources: Sequence[Any], *words: object, then: Callable[[], object] = tuple) -> Any:
    """The job itself knows what is out of date, so SCons must leave its files alone."""
    command = shlex.join([sys.executable, "-m", "obnshear.survey", *map(str, words)]).replace("$", "$$")
    files = [project.Dir(".").File(f"./{each}") for each in paths]
    targets = project.Command(files, sources, [command, Action(_call, None)], call=then)
    Precious(targets)
    for each in targets:
        each.__class__ = _Unread
    return targets


class Survey:
    """`components` are those beside Z. `steps` take a node from z.rsf and the other imports to clean.rsf."""

    def __init__(self, components: str, steps: Sequence[str], par: str | None) -> None:
        if par and not os.path.isfile(par):
            sys.exit(f"par={par}: no such file")
        content = Path(par).read_bytes() if par else b""
        self._words = self._checked(lambda: parse_arguments([f"par={par}"] * bool(par), KEYS)[0])
        self._model = Part("", 0, {name: [] for name in "z" + components}, [], list(steps), content.hex())
        self._first = [_stored(PAR, content)]
        keep_out_other_runs()
        fill_the_machine(project, self._words.get("device", "auto"))

    @staticmethod
    def _checked(find: Callable[[], Any]) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the jobs say them
                return find()
        except (ObnshearError, OSError) as error:
            sys.exit(f"survey: {describe(error)}")

    def delivered(self, given: Mapping[str, str]) -> list[Part]:
        """`given` has the user's files by component."""
        for name in given.values():
            if any(Path(name).resolve().is_relative_to(each.resolve()) for each in _RESULTS):
                sys.exit(f"survey: {name} lies among this run's results, which it would replace; move it")
        if GetOption("clean"):
            return []
        index = Index(self._model.par)
        parts = self._checked(lambda: divide(given, self._model, self._words, index))
        self._first.append(_stored(INDEX, json.dumps(index.used).encode()))
        return parts

    def modelled(self, name: str, nodes: int, path: str) -> Part:
        """Of a file that is itself a target."""
        paths = [os.path.abspath(path)]
        return replace(self._model, name=name, nodes=nodes, files=dict.fromkeys(self._model.files, paths), copied=paths)

    def _beside(self, parts: Sequence[Part]) -> Beside:
        settings = self._checked(lambda: SubtractSettings._from_words(self._words))
        count = settings.neighbours if self._words.get("neighbours") else USUAL_COUNT * (settings.method == "auto")
        beside = Beside.of(parts, count * ("p" in self._model.files))
        if close := sum(map(bool, itertools.chain(*beside.nearest.values()))):
            print(
                f"survey: {close} nodes lie within {FARTHEST:g} m of others, and each is cleaned with up to {count} of "
                "them; neighbours=0 in par= turns that off"
            )
        return beside

    def _declare(self, part: Part, beside: Beside, progress: Progress) -> list[Any]:
        """Returns the targets of its records."""
        description = part.folder / "part.json"
        stored = _stored(description, part.text.encode())
        begun = _job([part.begun], [stored], "begin", description)
        made = [each for each in (project.Dir(".").File(path) for path in part.files["z"]) if each.has_builder()]
        project.Depends(begun, made)
        project.Requires(begun, self._first)
        left = set(beside.left(part) if (goes_on := part.can_go_on()) else range(part.nodes))
        if not goes_on or (left and (not part.plan.exists() or any(each.exists() for each in part.filled))):
            AlwaysBuild(begun)
        records = []
        for node in range(part.nodes):
            say = functools.partial(progress.say, (part.name, node))
            records.append(_job([*part.records(node).values()], [begun], "node", description, node, then=say))
            if node in left:
                AlwaysBuild(records[-1])
                progress.left.add((part.name, node))
        finished = _job(part.filled + part.headers, [begun, *records], "finish", description)
        project.Alias("survey", finished)
        project.Default(finished)  # before the report, or no part would be finished until every node was done
        if left or part.plan.exists():
            AlwaysBuild(finished)
        return records

    def run(self, parts: Sequence[Part]) -> None:
        progress = Progress(sum(part.nodes for part in parts))
        beside = self._beside(parts)
        self._first.append(_stored(BESIDE, beside.text.encode()))
        records = [each for part in parts for each in self._declare(part, beside, progress)]
        paths = [path for part in parts for node in range(part.nodes) for path in part.records(node).values()]

        def link() -> None:
            """stats/ may hold the records of other deliveries too."""
            shutil.rmtree(_RECORDS, ignore_errors=True)
            _RECORDS.mkdir()
            for path in paths:
                (_RECORDS / path.name).symlink_to(Path("..", "..", path))
            _RECORDS.with_suffix(".txt").write_text(secrets.token_hex(8))

        linked = _in_python(_RECORDS.with_suffix(".txt"), repr(paths), link)
        if progress.left:
            AlwaysBuild(linked)
        report = Flow("report.html", None, f"obnreport {_RECORDS} par={PAR}", stdin=0, suffix=".html")
        project.Depends(report, [linked, records, self._first[0]])
        project.Default(project.Alias("survey", report))
        Clean(report, [project.Dir(str(each)) for each in _RESULTS])
