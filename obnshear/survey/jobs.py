"""The job that begins a part, and that of a node. Each may be killed and run again, and redoes no work."""

import contextlib
import fcntl
import json
import os
import secrets
import shutil
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from obnshear import programs
from obnshear.cli.program import Program
from obnshear.errors import ObnshearError, warn
from obnshear.io.datapath import given_tmpdatapath
from obnshear.io.header import Header
from obnshear.io.jsonrecords import read_records
from obnshear.io.writer import Outputs
from obnshear.survey import frozen
from obnshear.survey.beside import USUAL_COUNT, Beside
from obnshear.survey.part import FIELDS, GIVEN, PAR, STATS, WORK, Part, unfinished
from obnshear.survey.plan import Plan, freeze, naming, planned, put, words


def _reopen(part: Part) -> None:
    """For some of its nodes, whose neighbours have changed."""
    if not part.plan.exists():
        freeze(planned(part), part.plan)
    for path in part.results:
        with naming(path):
            if path in part.filled and not part.hidden(path).exists():
                path.replace(part.hidden(path))
            path.unlink(missing_ok=True)


def begin(part: Part) -> None:
    """Make the files that the nodes will be written into, so that a disk that is too small shows at once."""
    if part.can_go_on():
        if Beside.load().left(part):
            _reopen(part)
        return
    stale = [each for each in part.folder.glob("offer-*") if part.key[:16] not in each.name]
    earlier = *part.own_results(), *STATS.glob(f"{part.name}-*"), *FIELDS.glob(f"{part.name}-*"), *part.results
    for path in (part.begun, part.plan, *earlier, *map(part.hidden, earlier), *stale, part.ended):
        with naming(path):
            path.unlink(missing_ok=True)
    for piece in part.folder.glob("node-*"):
        shutil.rmtree(piece)
    plan = planned(part)
    originals = {copy: path for path, copy in part.copies.items()}
    for path in part.filled:
        with naming(path):
            path.parent.mkdir(exist_ok=True)
            shutil.copyfile(originals.get(path, os.devnull), part.hidden(path))
    freeze(plan, part.plan)
    put(part.begun, f"{part.key} {secrets.token_hex(8)}".encode())  # new, so that SCons runs every node again


def _scratch(part: Part, node: int) -> Path:
    """Its name is the same in every run, so that one clears what another left."""
    prefix = given_tmpdatapath(words().get("tmpdatapath")) or str(WORK)
    folder = prefix if os.path.isdir(prefix) else os.path.dirname(prefix) or "."
    return Path(folder, f"scratch-{zlib.crc32(os.fsencode(os.getcwd())):08x}-{part.name}-{node}").absolute()


@contextlib.contextmanager
def _redirected(descriptor: int, file: IO[bytes]) -> Iterator[None]:
    kept = os.dup(descriptor)
    with file:
        os.dup2(file.fileno(), descriptor)
    try:
        yield
    finally:
        os.dup2(kept, descriptor)
        os.close(kept)


def _run(step: str, neighbours: Sequence[Any] = ()) -> None:
    """`< in program key=value > out`, in this process, which then loads torch only once."""
    _, source, name, *own, _, target = step.split()
    program: Program = programs.load(name.removeprefix("sf"))
    given = [f"cal={GIVEN.name}"] * (GIVEN.name in os.listdir() and "cal=cal.jsonl" in own)
    own += [f"neighbours={USUAL_COUNT}"] * bool(neighbours and name == "sfobnsub")  # for its record
    with _redirected(0, open(source, "rb")), _redirected(1, open(target, "wb")):
        try:
            program._execute([*own, f"par={PAR.name}", *given, "datapath=./", "tmpdatapath=./"], neighbours)
        except ObnshearError as error:
            raise ObnshearError(f"{name}: {error}") from None


def _import(plan: Plan, node: int) -> None:
    outputs = Outputs("sfobnimport", "./", None, False)
    layouts = {
        name: keys | {"n4": 1, "o4": node + 1} for name, keys in plan.layouts.items() if name not in ("offset", "tfile")
    }
    writers = {name: outputs.rsf(f"{name}.rsf", Header(), keys) for name, keys in layouts.items()}
    plan.importer.write(writers, slice(node, node + 1))
    outputs.commit()
    plan.remarks.say()


def _given(part: Part, plan: Plan, node: int) -> dict[str, Any]:
    """What the user's cal= says of all nodes, and then of this one: by its name, or else its number in the survey."""
    arranged, records = plan.importer.arranged, [each for each, _, _ in read_records(str(GIVEN), "cal", "cal=")]
    name, number = arranged.names[node], part.before + int(arranged.numbers[node]) + 1
    general = [each for each in records if not each.keys() & {"name", "node"}]
    own = [each for each in records if (each["name"] == name if "name" in each else each.get("node") == number)]
    if not (general or own):
        warn(f"cal= has no record of {name}, which is measured")
    return {key: value for each in general + own for key, value in each.items() if key not in ("name", "node")}


@contextlib.contextmanager
def _imported(part: Part, plan: Plan, node: int, folder: Path) -> Iterator[None]:
    """Work in a new `folder` that holds the node."""
    with naming(folder):
        folder.mkdir(exist_ok=True)
        shutil.copyfile(PAR, folder / PAR.name)
        if words().get("cal"):
            (folder / GIVEN.name).write_text(json.dumps(_given(part, plan, node)))
    home = os.getcwd()
    os.chdir(folder)
    try:
        _import(plan, node)
        yield
    finally:
        os.chdir(home)


def _make_offer(part: Part, node: int, path: Path, folder: Path) -> None:
    """Clean the node alone, unless another job has. Its own job gives its warnings."""
    from obnshear.survey.offers import offered

    with naming(path):
        part.folder.mkdir(exist_ok=True)
    with naming(path), open(path.with_suffix(".lock"), "wb") as lock, warnings.catch_warnings():
        with contextlib.suppress(OSError):
            fcntl.lockf(lock, fcntl.LOCK_EX)
        if path.exists():
            return
        warnings.simplefilter("ignore")
        try:
            plan = frozen.load(part.plan) if part.can_go_on() else planned(part)
        except FileNotFoundError:  # its part is finished
            plan = planned(part)
        with _imported(part, plan, node, folder):
            for step in part.steps[: 1 + [("sub.jsonl" in each) for each in part.steps].index(True)]:
                _run(step)
            offer = offered()
        freeze(offer, path)
    shutil.rmtree(folder)


def _hand_in(part: Part, node: int, scratch: Path) -> None:
    """The samples of its results, for the job that finishes the part."""
    with naming(piece := part.piece(node)):
        for folder in piece, unfinished(piece):
            shutil.rmtree(folder, ignore_errors=True)
        unfinished(piece).mkdir()
        for name in "clean.rsf", *part.fields:
            with open(shutil.move(scratch / f"{name}@", unfinished(piece) / name), "rb") as file:
                os.fsync(file.fileno())
        unfinished(piece).replace(piece)


def process(part: Part, node: int) -> None:
    """Import a node, take it through the steps, and hand in its results. Its records come last."""
    beside = Beside.load()
    if beside.is_done(part, node):
        return
    plan, scratch, others = frozen.load(part.plan), _scratch(part, node), beside.neighbours(part, node)
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        with naming(scratch):
            scratch.mkdir()
        if is_stamped := bool(others) or part.stamp(node).exists():
            put(part.stamp(node), b"under way")
        for other in sorted(others, key=lambda each: -each[1]):  # jobs that start together then begin on different ones
            _make_offer(*other, beside.offer(*other), scratch / "neighbour")
        offers = [frozen.load(beside.offer(*other)) for other in others]
        with _imported(part, plan, node, scratch):
            for step in part.steps:
                _run(step, [each for each in offers if each])

        _hand_in(part, node, scratch)
        for name, path in part.records(node).items():
            put(path, (scratch / name).read_bytes())
        if is_stamped:
            put(part.stamp(node), beside.stamp(part, node).encode())
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    for other in others:
        if all(beside.is_done(*user) for user in beside.users(*other)):
            for path in beside.offer(*other), beside.offer(*other).with_suffix(".lock"):
                path.unlink(missing_ok=True)
