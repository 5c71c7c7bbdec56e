"""One run of a program: its settings and its open files."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from obnshear import progress
from obnshear.cli.folding import Folding
from obnshear.cli.messages import say
from obnshear.errors import ObnshearError, warn
from obnshear.io.datapath import find_tmpdatapath, path_of_descriptor
from obnshear.io.header import ALONG_THE_LINE, MAX_AXES, Header, Value
from obnshear.io.reader import RsfReader
from obnshear.io.rearranged import MadeReader
from obnshear.io.writer import Outputs, RsfWriter
from obnshear.params import Settings, declared, if_given, param
from obnshear.traces import check_size
from obnshear.volume import Volume

S = TypeVar("S", bound=Settings)

MAIN = "main"
"""The key of stdin among a program's inputs, and of stdout among its outputs."""
Made = dict[str, tuple[Mapping[str, Value], np.ndarray]]
"""Inputs that have no file, by key: the keys of their headers, and their samples."""
_NO_FILE = "\0"


@dataclass(frozen=True, kw_only=True)
class Common(Settings):
    """What every program takes."""

    verb: bool = param(False, "Report on stderr what was chosen and done.")
    par: str | None = param(None, "A text file of further key=value words.")
    datapath: str | None = param(
        None, "Prefix of output binaries. Default: ./.datapath, $DATAPATH, ~/.datapath, then ./."
    )
    tmpdatapath: str | None = param(
        None, "Prefix of temporary files. Default: ./.tmpdatapath, $TMPDATAPATH, ~/.tmpdatapath, the datapath."
    )
    out: str | None = param(None, "The binary of stdout (also --out=). out=stdout puts it in the same file.")
    dryrun: bool = param(False, "Write the headers only.", key="--dryrun")


class Run:
    """As a context, it commits the outputs if the work ends well and removes them otherwise.

    A survey runs a program on one node, and gives it the `neighbours` that lie in other files.
    """

    def __init__(
        self,
        name: str,
        words: Mapping[str, str],
        files: Sequence[str],
        command: str,
        neighbours: Sequence[Any] = (),
        groups: Sequence[type[Settings]] = (),
    ) -> None:
        self.name, self.words, self.files, self.command, self.neighbours = name, words, files, command, neighbours
        self.common, self._groups = self.settings(Common), groups
        self.outputs = Outputs(self.name, self.common.datapath, self.common.out, self.common.dryrun)
        self._readers: list[RsfReader] = []
        self._stdin: RsfReader | None = None
        self.folding: Folding | None = None
        """How the traces become whole nodes, if they did not come so."""
        self.made: Made = {}
        self._volumes: dict[RsfReader, Volume] = {}
        progress.show(bar=os.isatty(2), say=self.report if self.common.verb else None)

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        committed = False
        try:
            if kind is None:
                self.outputs.commit()
                committed = True
        finally:
            if not committed:
                self.outputs.abort()
            for reader in self._readers:
                reader.close()

    def settings(self, group: type[S]) -> S:
        return group._from_words(self.words)

    @property
    def parameters(self) -> dict[str, Any]:
        """The values in force, by key. Files are left out, and so is what the program chooses from the data."""
        values = {
            each.key: if_given(getattr(self.settings(group), each.name))
            for group in self._groups
            for each in declared(group)
            if not each.role and (self.words.get("tfile") or not hasattr(group, "tfile"))
        }
        return {key: value for key, value in values.items() if value not in (None, ())}

    @property
    def inputs(self) -> dict[str, str]:
        """The input files by key, with stdin's under `MAIN` if it has a name."""
        keys = [each.key for group in self._groups for each in declared(group) if each.role == "input"]
        paths = {MAIN: path_of_descriptor(0)} | {key: self.words.get(key) for key in keys}
        return {key: path for key, path in paths.items() if path and os.path.isfile(path)}

    def report(self, message: str) -> None:
        if self.common.verb:
            say(self.name, message)

    def path(self, key: str) -> str | None:
        """Or a mark in its place, for a file that is made from the other inputs."""
        if key in self.made or (self.folding and key in self.folding.tables and not self.words.get(key)):
            return _NO_FILE + key
        return self.words.get(key) or None

    def require(self, *keys: str) -> None:
        """At least one of these files."""
        if not any(map(self.path, keys)):
            raise ObnshearError(f"found no {' or '.join(f'{key}=' for key in keys)}, expected an RSF file")

    @property
    def scratch_folder(self) -> str:
        prefix = find_tmpdatapath(self.common.tmpdatapath, self.common.datapath)
        return prefix if os.path.isdir(prefix) else os.path.dirname(prefix) or "."

    def volume(self, reader: RsfReader, checked: bool = True) -> Volume:
        if reader not in self._volumes:
            self._volumes[reader] = reader.volume(self.scratch_folder, checked)
        return self._volumes[reader]

    def open(self, path: str | None, name: str = "") -> RsfReader:
        """Any RSF input; `path=None` is stdin. Open all inputs before any output, so that none is overwritten."""
        if path is None and os.isatty(0):
            raise ObnshearError("stdin is a terminal, expected RSF data; --help shows the usage")
        if path is None and self._stdin:
            return self.folding.component("z") if self.folding else self._stdin
        if path and path != (key := path.removeprefix(_NO_FILE)):
            if key in self.made:
                return MadeReader.of_array(
                    Header(name=f"{key}=").extended(self.name, self.made[key][0]), self.made[key][1]
                )
            assert self.folding
            return self.folding.component(key)
        reader = RsfReader(path, name)
        self._readers.append(reader)
        self.outputs.reading |= reader.files
        self._stdin = self._stdin if path else reader
        return self.folding.folded(reader, name.partition("=")[0]) if self.folding else reader

    def gathers(self, key: str | None = None) -> RsfReader:
        """An input that is read a gather at a time: stdin, or the file that a required parameter names."""
        if key:
            self.require(key)
        reader = self.open(self.path(key), f"{key}={self.path(key)}") if key else self.open(None)
        check_size(reader.name, *reader.sizes[:2])
        return reader

    def companions(self, main: RsfReader, *keys: str) -> dict[str, RsfReader]:
        """Those of `keys` that were given, each checked to be sampled like `main`."""
        readers = {key: self.gathers(key) for key in keys if self.path(key)}
        for reader in readers.values():
            check_alike(reader.header, main.header)
        return readers

    def _writer(self, path: str | None, parent: Header, keys: Mapping[str, Value]) -> RsfWriter:
        return self.folding.writer(self.outputs, path, keys) if self.folding else self.outputs.rsf(path, parent, keys)

    def writers(self, parent: Header, layouts: Mapping[str, Mapping[str, Value]]) -> dict[str, RsfWriter]:
        """Stdout under the key `MAIN`, and the side outputs."""
        return {MAIN: self._writer(None, parent, layouts.get(MAIN, {})), **self.side_writers(parent, layouts)}

    def side_writers(self, parent: Header, layouts: Mapping[str, Mapping[str, Value]]) -> dict[str, RsfWriter]:
        """Those keys of `layouts` that were given, each with the axes in which it differs from `parent`."""
        return {
            key: self._writer(self.path(key), parent, axes)
            for key, axes in layouts.items()
            if key != MAIN and self.path(key)
        }


def check_alike(other: Header, main: Header) -> None:
    """Sizes and time sampling must agree. Trace positions only draw a warning, since headers are often lax there."""

    def differs(key: str) -> str:
        return f"{other.name} has {key}={other.keys.get(key, 1)}, but {main.name} has {key}={main.keys.get(key, 1)}"

    for axis in range(1, MAX_AXES + 1):
        if other.size(axis) != main.size(axis):
            raise ObnshearError(differs(f"n{axis}"))
    for key, quantity in (("d1", "time"), ("o1", "time"), ("d2", "length"), ("o2", "length")):
        if not all(header.keys.get(key, "?") not in ("", "?") for header in (main, other)):
            continue
        if key == "o2" and ALONG_THE_LINE in (main.keys.get("label2"), other.keys.get("label2")):
            continue  # that axis starts at the first shot, wherever it is
        slack = 1e-2 * abs(main.in_si(f"d{key[1]}", quantity, 1.0)) if key[0] == "o" else 0.0
        if not math.isclose(other.in_si(key, quantity), main.in_si(key, quantity), rel_tol=1e-5, abs_tol=slack):
            if quantity == "time":
                raise ObnshearError(differs(key))
            warn(differs(key))
