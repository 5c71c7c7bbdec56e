"""The three jobs of a part. Each may be killed and run again, and does nothing if its work is already done."""

import contextlib
import fcntl
import math
import os
import secrets
import shutil
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from obnshear import programs
from obnshear.cli.arguments import parse_arguments
from obnshear.cli.program import Program
from obnshear.errors import ObnshearError, warn
from obnshear.io.datapath import given_tmpdatapath
from obnshear.io.header import Header, Value
from obnshear.io.reader import RsfReader
from obnshear.io.writer import Outputs
from obnshear.params import declared
from obnshear.programs.obnexport import Options as ExportOptions
from obnshear.segy.arrangement import Arrangement, Wanted
from obnshear.segy.export import Rewriter, Target
from obnshear.segy.importer import Importer
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import Codes, SegySettings
from obnshear.survey import frozen
from obnshear.survey.beside import Beside
from obnshear.survey.part import PAR, STATS, WORK, Part, unfinished

_OWN_KEYS = "clip", "tmpdatapath", "device", "method", "neighbours"
KEYS = *_OWN_KEYS, *(each.key for group in (Codes, SegySettings) for each in declared(group))
"""Those of the user's parameters that the survey itself reads."""
_TRACES_AT_ONCE = 256


@dataclass(frozen=True)
class _Plan:
    importer: Importer
    layouts: dict[str, dict[str, Value]]
    remarks: Remarks


def _words() -> Mapping[str, str]:
    return parse_arguments([f"par={PAR}"], KEYS)[0]


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """An error in writing says which result it was for."""
    try:
        yield
    except OSError as error:
        raise ObnshearError(f"cannot write {path}: {error.strerror}") from None


def _put(path: Path, content: bytes) -> None:
    with _naming(path):
        path.parent.mkdir(exist_ok=True)
        unfinished(path).write_bytes(content)
        unfinished(path).replace(path)


def _planned(part: Part) -> _Plan:
    """Find where each node's traces lie."""
    words, remarks = _words(), Remarks()
    wanted = {name: Wanted(tuple(paths), Codes._from_words(words)[name]) for name, paths in part.files.items()}
    importer = Importer(Arrangement(wanted, SegySettings._from_words(words), True, remarks))
    if len(importer.arranged.tables["z"]) != part.nodes:
        raise ObnshearError(f"{part.files['z'][0]} has changed since the run began")
    plan = _Plan(importer, importer.layouts(), remarks)
    importer.check_swaps(remarks)
    remarks.say()
    return plan


def _freeze(value: object, path: Path) -> None:
    with _naming(path):
        frozen.save(value, unfinished(path))
        unfinished(path).replace(path)


def _reopen(part: Part) -> None:
    """For some of its nodes, whose neighbours have changed."""
    if not part.plan.exists():
        _freeze(_planned(part), part.plan)
    for path in part.filled:
        with _naming(path), contextlib.suppress(FileNotFoundError):
            path.replace(unfinished(path))
    for path in part.headers:
        path.unlink(missing_ok=True)


def begin(part: Part) -> None:
    """Make the files that the nodes are written into."""
    if part.can_go_on():
        if Beside.load().left(part):
            _reopen(part)
        return
    stale = (each for each in part.folder.glob("offer-*") if part.key[:16] not in each.name)
    for path in (part.begun, part.plan, *STATS.glob(f"{part.name}-*"), *part.headers, *part.filled, *stale):
        with _naming(path):
            path.unlink(missing_ok=True)
    plan = _planned(part)
    originals = {copy: path for path, copy in part.copies.items()}
    for path in part.filled:
        with _naming(path):
            path.parent.mkdir(exist_ok=True)
            shutil.copyfile(originals.get(path, os.devnull), unfinished(path))
    _freeze(plan, part.plan)
    _put(part.begun, f"{part.key} {secrets.token_hex(8)}".encode())  # new, so that SCons runs every node again


def _scratch(part: Part, node: int) -> Path:
    """Its name is the same in every run, so that one clears what another left."""
    prefix = given_tmpdatapath(_words().get("tmpdatapath")) or str(WORK)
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
    _, source, name, *words, _, target = step.split()
    program: Program = programs.load(name.removeprefix("sf"))
    with _redirected(0, open(source, "rb")), _redirected(1, open(target, "wb")):
        try:
            program._execute([*words, f"par={PAR.name}", "datapath=./", "tmpdatapath=./"], neighbours)
        except ObnshearError as error:
            raise ObnshearError(f"{name}: {error}") from None


def _import(plan: _Plan, node: int) -> None:
    outputs = Outputs("sfobnimport", "./", None, False)
    layouts = {name: keys | {"n4": 1, "o4": node + 1} for name, keys in plan.layouts.items() if name != "offset"}
    writers = {name: outputs.rsf(f"{name}.rsf", Header(), keys) for name, keys in layouts.items()}
    plan.importer.write(writers, slice(node, node + 1))
    outputs.commit()
    plan.remarks.say()


@contextlib.contextmanager
def _shared(path: Path) -> Iterator[IO[bytes]]:
    """A file that other jobs write into too. The lock makes their writes coherent on a network disk."""
    with _naming(path), open(unfinished(path), "r+b") as file:
        with contextlib.suppress(OSError):  # some disks have no locks
            fcntl.lockf(file, fcntl.LOCK_EX)
        yield file
        file.flush()
        os.fsync(file.fileno())


def _export(part: Part, plan: _Plan, node: int, clean: RsfReader) -> None:
    timing, delivery = plan.importer.timings["z"], plan.importer.arranged.components["z"].delivery
    rewriter = Rewriter(clean.volume(".", False), "the cleaned Z", ExportOptions._from_words(_words()).clip)
    for file, places, traces in delivery.by_file(plan.importer.arranged.tables["z"][node].ravel()):
        first = int(delivery.starts[delivery.files.index(file)])
        target = Target(file, np.zeros(0), delivery.weights[first:], timing=timing, first=first)
        with _shared(part.copies[file.path]) as copy:
            for some in np.array_split(np.arange(len(traces)), math.ceil(len(traces) / _TRACES_AT_ONCE)):
                for start, stored in rewriter.traces(target, traces[some], places[some]):
                    copy.seek(start)
                    copy.write(stored)
    if rewriter.clipped:
        warn(f"clipped {rewriter.clipped} samples to the range of their format")


@contextlib.contextmanager
def _imported(plan: _Plan, node: int, folder: Path) -> Iterator[None]:
    """Work in a new `folder` that holds the node."""
    with _naming(folder):
        folder.mkdir(exist_ok=True)
        shutil.copyfile(PAR, folder / PAR.name)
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

    with _naming(path):
        part.folder.mkdir(exist_ok=True)
    with _naming(path), open(path.with_suffix(".lock"), "wb") as lock, warnings.catch_warnings():
        with contextlib.suppress(OSError):
            fcntl.lockf(lock, fcntl.LOCK_EX)
        if path.exists():
            return
        warnings.simplefilter("ignore")
        try:
            plan = frozen.load(part.plan) if part.can_go_on() else _planned(part)
        except FileNotFoundError:  # its part is finished
            plan = _planned(part)
        with _imported(plan, node, folder):
            for step in part.steps[: 1 + [("sub.jsonl" in each) for each in part.steps].index(True)]:
                _run(step)
            offer = offered()
        _freeze(offer, path)
    shutil.rmtree(folder)


def process(part: Part, node: int) -> None:
    """Import a node, take it through the steps, and write it into the part's results. Its records come last."""
    beside = Beside.load()
    if beside.is_done(part, node):
        return
    plan, scratch, others = frozen.load(part.plan), _scratch(part, node), beside.neighbours(part, node)
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        with _naming(scratch):
            scratch.mkdir()
        if is_stamped := bool(others) or part.stamp(node).exists():
            _put(part.stamp(node), b"under way")
        for other in sorted(others, key=lambda each: -each[1]):  # jobs that start together then begin on different ones
            _make_offer(*other, beside.offer(*other), scratch / "neighbour")
        offers = [frozen.load(beside.offer(*other)) for other in others]
        with _imported(plan, node, scratch):
            for step in part.steps:
                _run(step, [each for each in offers if each])

        with contextlib.closing(RsfReader(str(scratch / "clean.rsf"))) as clean:
            _export(part, plan, node, clean)
        for name, path in part.fields.items():
            with open(scratch / f"{name}@", "rb") as field, _shared(path) as whole:
                whole.seek(node * os.fstat(field.fileno()).st_size)
                shutil.copyfileobj(field, whole)
        for name, path in part.records(node).items():
            _put(path, (scratch / name).read_bytes())
        if is_stamped:
            _put(part.stamp(node), beside.stamp(part, node).encode())
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    for other in others:
        if all(beside.is_done(*user) for user in beside.users(*other)):
            for path in beside.offer(*other), beside.offer(*other).with_suffix(".lock"):
                path.unlink(missing_ok=True)


def finish(part: Part) -> None:
    """Give the results their names."""
    if not part.plan.exists():
        return
    layouts = frozen.load(part.plan).layouts
    for path in part.filled:
        with _naming(path), contextlib.suppress(FileNotFoundError):
            unfinished(path).replace(path)
    for header, binary in zip(part.headers, part.fields.values(), strict=True):
        stored: dict[str, Value] = {"data_format": "native_float", "esize": 4, "in": str(binary.absolute())}
        keys = layouts["z"] | {"unit": layouts["p"].get("unit", "")} | stored
        _put(header, Header().extended("sfjsr", keys).text.encode("utf-8", "surrogateescape"))
    with _naming(part.plan):
        part.plan.unlink()
