"""The last job of a part, and the only one that writes into its results. It may be killed and run again."""

import contextlib
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from obnshear.errors import warn
from obnshear.io.header import Axis, Header, Value
from obnshear.io.volumes import DiskVolume
from obnshear.obn.model import NodeModel
from obnshear.obn.records import from_record
from obnshear.segy.cards import with_sentences
from obnshear.segy.corrections import Corrections
from obnshear.segy.delivery import DEAD, Delivery
from obnshear.segy.export import Rewriter, Target
from obnshear.segy.file import SegyFile
from obnshear.segy.labels import groups
from obnshear.segy.settings import FIELD_KEY, ExportSettings
from obnshear.segy.wavefield import field_file
from obnshear.survey import frozen
from obnshear.survey.part import Part
from obnshear.survey.plan import Plan, naming, words

_TRACES_AT_ONCE = 256


@contextlib.contextmanager
def _writing(part: Part, path: Path, mode: str = "r+b") -> Iterator[IO[bytes]]:
    with naming(path), open(part.hidden(path), mode) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def _samples(path: Path, plan: Plan) -> Iterator[DiskVolume]:
    """Of one node or more, as (lines, shots, time)."""
    trace = plan.importer.arranged.tables["z"].shape[2], plan.importer.timings["z"].axis.n
    with open(path, "rb") as file:
        lines = os.fstat(file.fileno()).st_size // (4 * trace[0] * trace[1])
        yield DiskVolume(file, (lines, *trace), np.dtype(np.float32), 0, str(path))


def _targets(part: Part, plan: Plan, settings: ExportSettings) -> dict[str, Target]:
    """By path. Their places count through all the part's nodes."""
    arranged, targets = plan.importer.arranged, dict[str, Target]()

    def model_of(node: int) -> NodeModel:
        return from_record(json.loads(part.records(node)["sub.jsonl"].read_text()))

    deliveries: dict[Delivery, str] = {}
    for name, component in arranged.components.items():
        deliveries.setdefault(component.delivery, name)
    for delivery, name in deliveries.items():
        corrections = (
            Corrections(arranged, delivery, settings, model_of) if settings.positions or settings.clock else None
        )
        places, table = np.full(delivery.starts[-1], DEAD), arranged.tables["z"]
        if name == "z":
            places[table[table != DEAD]] = np.flatnonzero(table != DEAD)
        for file, first, last in zip(delivery.files, delivery.starts.tolist(), delivery.starts[1:], strict=False):
            if file.path in part.copies:
                own, timing = (places[first:last], delivery.weights[first:last]), plan.importer.timings[name]
                targets.setdefault(file.path, Target(file, *own, timing=timing, first=first, corrections=corrections))
    return targets


def _by_node(targets: dict[str, Target], places_a_node: int) -> dict[int, list[tuple[Target, np.ndarray]]]:
    """Each node's traces in each file."""
    found: dict[int, list[tuple[Target, np.ndarray]]] = {}
    for target in targets.values():
        nodes = target.places // places_a_node
        nodes = target.corrections.node_of[target.first :][: len(nodes)] if target.corrections else nodes
        for traces in groups(nodes):
            found.setdefault(int(nodes[traces[0]]), []).append((target, traces))
    return found


def _take_in(part: Part, plan: Plan, node: int, own: list[tuple[Target, np.ndarray]], clip: bool) -> None:
    piece, before = part.piece(node), node * plan.importer.arranged.tables["z"][0].size
    with _samples(piece / "clean.rsf", plan) as clean:
        rewriter = Rewriter(clean, "the cleaned Z", clip)
        for target, traces in own:
            with _writing(part, part.copies[target.file.path]) as copy:
                for some in np.array_split(traces, -(-len(traces) // _TRACES_AT_ONCE)):
                    for start, stored in rewriter.traces(target, some, (target.places[some] - before).clip(min=DEAD)):
                        copy.seek(start)
                        copy.write(stored)
    if rewriter.clipped:
        warn(f"clipped {rewriter.clipped} samples of node {node + 1} to the range of their format")
    for name, path in part.fields.items():
        with open(piece / name, "rb") as field, _writing(part, path) as whole:
            whole.seek(node * os.fstat(field.fileno()).st_size)
            shutil.copyfileobj(field, whole)


def _describe_fields(part: Part, plan: Plan, targets: dict[str, Target]) -> None:
    """Their RSF headers, and their SEG-Y."""
    for (name, binary), header in zip(part.fields.items(), part.headers, strict=True):
        field, time, unit = (
            name.removesuffix(".rsf"),
            plan.importer.timings["z"].axis,
            plan.layouts["p"].get("unit", ""),
        )
        time, unit = (Axis(time.n, 0.0, time.d), "") if field == "decon" else (time, unit)
        stored: dict[str, Value] = {"data_format": "native_float", "esize": 4, "in": str(binary.absolute())}
        keys = plan.layouts["z"] | {"o1": time.o, "unit": unit, FIELD_KEY: field} | stored
        with _writing(part, header, "wb") as file:
            file.write(Header().extended("sfjsr", keys).text.encode("utf-8", "surrogateescape"))
        for path in part.with_z * (field in part.delivered):
            whole = part.hidden(binary) if part.hidden(binary).exists() else binary
            with _samples(whole, plan) as data, _writing(part, part.field_files[field, path], "wb") as file:
                file.writelines(field_file(targets[path], data, field, time, str(unit)))


def _amend_text(part: Part, file: SegyFile, corrections: Corrections) -> None:
    if part.hidden(part.copies[file.path]).exists():
        with _writing(part, part.copies[file.path]) as copy:
            copy.write(with_sentences(file, [*corrections.sentences()]))


def finish(part: Part) -> None:
    if not part.plan.exists():
        return
    plan, settings = frozen.load(part.plan), ExportSettings._from_words(words())
    targets = _targets(part, plan, settings)
    traces = _by_node(targets, plan.importer.arranged.tables["z"][0].size)
    for node in range(part.nodes):
        if (part.piece(node) / "clean.rsf").exists():
            _take_in(part, plan, node, traces.get(node, []), settings.clip)
        for name in "clean.rsf", *part.fields:
            (part.piece(node) / name).unlink(missing_ok=True)
    for target in targets.values():
        if target.corrections:
            _amend_text(part, target.file, target.corrections)
    _describe_fields(part, plan, targets)
    plan.remarks.say()

    with _writing(part, part.ended, "wb") as file:
        file.write(part.hidden_states().encode())
    for path in part.ended, *part.results:
        with naming(path), contextlib.suppress(FileNotFoundError):
            part.hidden(path).replace(path)
    with naming(part.plan):
        part.plan.unlink()
