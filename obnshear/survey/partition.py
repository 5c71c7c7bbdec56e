"""Divide a delivery into parts that share no node. Nothing is written here, since a SConstruct calls it."""

import contextlib
import functools
import itertools
import json
import os
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from obnshear.errors import ObnshearError
from obnshear.obn.geometry import map_points
from obnshear.segy.arrangement import Arrangement, Wanted
from obnshear.segy.components import Component
from obnshear.segy.delivery import DEAD, Delivery
from obnshear.segy.paths import find_files
from obnshear.segy.positions import PositionReader
from obnshear.segy.recognition import with_ends
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import Codes, ExportSettings, SegySettings
from obnshear.survey.part import WORK, Part, file_states
from obnshear.version import build_id

INDEX = WORK / "index.json"
_CELL = 5.0  # metres; files with receivers in touching cells share a node


class Index:
    """What the headers said, which holds until the files, the parameters or obnshear change. A target stores it."""

    def __init__(self, par: str) -> None:
        self._par, self._stored, self.used = par, {}, dict[str, Any]()
        with contextlib.suppress(OSError, ValueError):
            self._stored = json.loads(INDEX.read_text())

    def of(self, what: str, paths: list[str], find: Callable[[], Any]) -> Any:
        key = json.dumps([what, build_id(), zlib.crc32(self._par.encode()), file_states(paths)])
        self.used[key] = self._stored[key] if key in self._stored else find()
        return self.used[key]


def _cells(path: str, settings: SegySettings, reader: PositionReader) -> list[list[float]]:
    """Where a file's nodes lie."""
    remarks = Remarks()
    delivery = Delivery([path], settings, remarks, reader)
    traces = np.arange(delivery.starts[-1])
    ends = with_ends(Component(delivery, None, traces, traces < 0), settings, True).coordinates
    nodes = delivery.positions.receiver if ends == settings.coordinates else delivery.positions.source
    places = np.unique(np.round(nodes[np.isfinite(nodes)] / _CELL))
    return map_points(places).tolist() or [[0, 0]]


def _sharing(paths: Sequence[str], settings: SegySettings, index: Index) -> np.ndarray:
    """A label for each file, the same for those that have a node in common."""
    reader = PositionReader(settings)
    found = [index.of("cells", [path], functools.partial(_cells, path, settings, reader)) for path in paths]
    owners = np.repeat(np.arange(len(paths)), [len(each) for each in found])
    places, first, which = np.unique(np.concatenate(found), return_index=True, return_inverse=True, axis=0)
    touching = owners[first][KDTree(places).query_pairs(1, np.inf, output_type="ndarray")]
    pairs = np.concatenate([touching, np.column_stack([owners, owners[first][which.ravel()]])])
    return connected_components(coo_array((np.ones(len(pairs)), pairs.T), (len(paths),) * 2), directed=False)[1]


def _nodes(lead: Wanted, settings: SegySettings) -> list[tuple[str, list[float], list[str]]]:
    """Each one's name, its place and the files that hold its Z."""
    arranged = Arrangement({"z": lead}, replace(settings, pick=(), every=1), True, Remarks())
    delivery = arranged.components["z"].delivery
    return [
        (name, [place.real, place.imag], [file.path for file, _, _ in delivery.by_file(table[table != DEAD])])
        for name, place, table in zip(arranged.names, arranged.receivers.tolist(), arranged.tables["z"], strict=True)
    ]


def _of_chosen(parts: list[tuple[Part, list[Any]]], settings: SegySettings, is_corrected: bool) -> Iterator[Part]:
    """Nodes are counted through the parts. A part with none of those that were asked for is left out."""
    chosen, counter = set(settings.chosen([name for _, nodes in parts for name, _, _ in nodes])), itertools.count()
    befores = itertools.accumulate((len(nodes) for _, nodes in parts), initial=0)
    for (part, nodes), before in zip(parts, befores, strict=False):
        part = replace(part, before=before * bool(part.given))
        if picked := [number for number in range(len(nodes)) if next(counter) in chosen]:
            with_z = sorted({path for number in picked for path in nodes[number][2]})
            part = replace(part, nodes=len(picked), places=[nodes[each][1] for each in picked], with_z=with_z)
            yield replace(
                part, copied=part.inputs if is_corrected else with_z, picked=picked * (part.nodes < len(nodes))
            )


def divide(given: Mapping[str, str], model: Part, words: Mapping[str, str], index: Index) -> list[Part]:
    """Parts like the `model`. `given` has the user's names by component, and `words` their parameters."""
    settings, code = SegySettings._from_words(words), Codes._from_words(words).trid
    files = [(name, os.path.abspath(path)) for name in given for path in find_files([given[name]])]
    export = ExportSettings._from_words(words)
    is_corrected = export.positions or export.clock
    names = [os.path.basename(path) for path in {path for name, path in files if name == "z" or is_corrected}]
    if not names or len(set(names)) < len(names):
        raise ObnshearError("segy= must name files, whose names differ since their copies share a folder")
    groups: dict[int, dict[str, list[str]]] = {}
    for (name, path), label in zip(files, _sharing([path for _, path in files], settings, index), strict=True):
        groups.setdefault(label, {each: [] for each in given})[name].append(path)

    def part(own: dict[str, list[str]]) -> tuple[Part, list[Any]]:
        if not own["z"]:
            raise ObnshearError(f"{max(own.values())[0]} has no receiver in common with any file of segy=")
        if lacking := [name for name in own if not own[name]]:
            raise ObnshearError(f"{own['z'][0]} has no receiver in common with any file of {lacking[0]}segy=")
        nodes = index.of("nodes", own["z"], lambda: _nodes(Wanted(tuple(own["z"]), code), settings))
        name = f"{zlib.crc32(os.fsencode(os.path.basename(own['z'][0]))):08x}"
        return replace(model, name=name, files={each: own.get(each, own["z"]) for each in model.files}), nodes

    return list(_of_chosen([part(each) for each in groups.values()], settings, is_corrected))
