"""The SCons targets of a survey. Declaring them changes nothing on disk."""

import functools
import hashlib
import itertools
import json
import os
import secrets
import shlex
import shutil
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from SCons.Node.FS import File
from SCons.Script import ARGUMENTS, Action, AlwaysBuild, Clean, GetLaunchDir, GetOption, Precious

from obnshear.building import fill_the_machine, keep_out_other_runs
from obnshear.cli.calfile import read_cal
from obnshear.cli.messages import describe
from obnshear.cluster import spawn_on_cluster
from obnshear.errors import ObnshearError
from obnshear.io.header import decode
from obnshear.obn.settings import SubtractSettings
from obnshear.proj import Flow, project
from obnshear.report.history import Job
from obnshear.survey.beside import BESIDE, FARTHEST, USUAL_COUNT, Beside
from obnshear.survey.pace import Progress
from obnshear.survey.parameters import checked_words
from obnshear.survey.part import CLEANED, FIELDS, GIVEN, PAR, STATS, WORK, Part
from obnshear.survey.partition import INDEX, Index, divide

_RESULTS = WORK, STATS, CLEANED, FIELDS
_RECORDS, _JOB = WORK / "records", WORK / "job.json"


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
    targets = project.Command(files, sources, [command, Action(_call, None)], call=then, SPAWN=project["ANYWHERE"])
    Precious(targets)
    for each in targets:
        each.__class__ = _Unread
    return targets


class Survey:
    """`components` are those beside Z. `steps` take a node from z.rsf and the other imports to clean.rsf.

    The fields that are `delivered` are written as SEG-Y too.
    """

    def __init__(self, components: str, steps: Sequence[str], par: str | None, delivered: Sequence[str] = ()) -> None:
        if par and not os.path.isfile(par):
            sys.exit(f"par={par}: no such file")
        self._par = Path(par).read_bytes() if par else b""
        self._words = self._checked(lambda: checked_words(par, steps) if par else {})
        self._words |= {key: ARGUMENTS[key] for key in ("pick", "every") if key in ARGUMENTS}
        self._first = [_stored(PAR, self._par)]
        files: dict[str, list[str]] = {name: [] for name in "z" + components}
        self._model = Part("", 0, files, [], list(steps), self._par.hex(), delivered=list(delivered))
        if cal := self._words.get("cal"):
            records = self._checked(Path(GetLaunchDir(), cal).read_bytes)
            self._checked(lambda: read_cal(os.path.join(GetLaunchDir(), cal)))
            self._model = replace(self._model, given=hashlib.sha256(records).hexdigest())
            self._first.append(_in_python(GIVEN, self._model.given, lambda: GIVEN.write_bytes(records)))
        keep_out_other_runs()
        fill_the_machine(project, self._words.get("device", "auto"))
        project.Replace(ANYWHERE=spawn_on_cluster(project))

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
        if self._words.keys() & {"pick", "every"}:
            sys.exit("survey: pick= and every= need segy=; after one whole run, segy=model will do")
        files = dict.fromkeys(self._model.files, paths)
        return replace(self._model, name=name, nodes=nodes, files=files, copied=paths, with_z=paths)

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
        finished = _job(part.results, [begun, *records], "finish", description)
        project.Alias("survey", finished)
        project.Default(finished)  # before the report, or no part would be finished until every node was done
        if left or part.plan.exists():
            AlwaysBuild(finished)
        return records

    def _job_record(self, parts: Sequence[Part]) -> Job:
        """For the report. Results of other deliveries stay, since they may be wanted, but must not pass for these."""
        results, remarks = [str(path) for part in parts for path in part.results], []
        if self._words.keys() & {"pick", "every"}:
            count = sum(each.nodes for each in parts)
            remarks.append(f"Nodes chosen: {count}. Any others in these files are as they came.")
        own = {*results, *(str(path) for part in parts for path in part.own_results())}
        found = (str(each) for folder in (CLEANED, FIELDS) for each in sorted(folder.glob("[!.]*")))
        if (others := [each for each in found if each not in own]) and not GetOption("clean"):
            more = f" and {len(others) - 1} more" * (len(others) > 1)
            print(f"survey: warning: {others[0]}{more} came from another run, and not this one", file=sys.stderr)
        for remark in remarks:
            print(f"survey: {remark}")
        words = [f"{key}={value}" for key, value in ARGUMENTS.items() if not key.isupper()]
        inputs = [path for part in parts for path in part.inputs] + [self._words.get("cal", "")]
        par = decode(self._par).replace("\r", "")
        title = f"Survey report: {os.path.basename(os.path.normpath(ARGUMENTS.get('segy', 'a modelled survey')))}"
        listed = [each for each in results if not each.endswith("@")]
        return Job(title, shlex.join(["scons", *words]), [*filter(None, inputs)], listed, par, remarks)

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
        job = _stored(_JOB, json.dumps(asdict(self._job_record(parts))).encode())
        flow = f"obnreport {_RECORDS} par={PAR} job={_JOB}"
        report = Flow("report.html", None, flow, stdin=0, suffix=".html", local=1)
        project.Depends(report, [linked, records, job, self._first[0]])
        project.Default(project.Alias("survey", report))
        Clean(report, [project.Dir(str(each)) for each in _RESULTS])
