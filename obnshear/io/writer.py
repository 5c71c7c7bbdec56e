"""Write the outputs of one run, all or none."""

import math
import os
import re
import secrets
from collections.abc import Mapping

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.datapath import binary_path, find_datapath, path_of_descriptor
from obnshear.io.header import END_OF_HEADER, Header, Value
from obnshear.io.reader import FileId, file_id
from obnshear.io.sinks import FileSink, Sink, open_sink

_STDOUT = 1


class RsfWriter:
    """The samples of one output, as native float, or as native int if its header says so."""

    def __init__(self, sink: Sink, header: Header) -> None:
        self._sink, self._dtype = sink, np.int32 if header.keys["data_format"] == "native_int" else np.float32
        self.samples = self.missing = math.prod(header.sizes)

    def write(self, samples: np.ndarray) -> None:
        self._sink.write(np.ascontiguousarray(samples, self._dtype).reshape(-1).view(np.uint8).data)
        self.missing -= samples.size


class Outputs:
    """Opens outputs, keeps them off the files in `reading`, and commits or aborts them together."""

    def __init__(self, program: str, datapath: str | None, out: str | None, dryrun: bool) -> None:
        self.program, self._datapath, self._out, self._dryrun = program, datapath, out, dryrun
        self.reading: set[FileId | None] = set()
        self._claimed: set[str] = set()
        self._sinks: list[Sink] = []
        self._writers: list[RsfWriter] = []

    def _is_input(self, path: str | int) -> bool:
        return file_id(path) in self.reading - {None}

    def file(self, path: str | None) -> Sink:
        """Any kind of output. `path=None` is stdout."""
        if path is None and os.isatty(_STDOUT):
            raise ObnshearError("stdout is a terminal; send it to a file or a pipe")
        if self._is_input(_STDOUT if path is None else path):
            raise ObnshearError(f"{path or 'stdout'} is an input of this run; expected another name for the output")
        if path is None:
            sink = Sink(_STDOUT, "stdout")
        elif os.path.realpath(path) in self._claimed or (file_id(path) and file_id(path) == file_id(_STDOUT)):
            raise ObnshearError(f"{path} is named for two outputs; expected a name for each")
        else:
            sink = open_sink(path)
            if isinstance(sink, FileSink):
                self._claimed.add(os.path.realpath(path))
        self._sinks.append(sink)
        return sink

    def rsf(self, path: str | None, parent: Header, keys: Mapping[str, Value] | None = None) -> RsfWriter:
        """An RSF output with the history and axes of `parent`, changed by `keys`."""
        text = self.file(path)
        binary = self._binary_for(path, text)
        layout: dict[str, Value] = {"data_format": "native_float", "esize": 4, **(keys or {}), "in": binary or "stdin"}
        header = parent.extended(self.program, layout)
        raw = header.text.encode("utf-8", "surrogateescape") + b"\n"
        text.write(raw if binary else raw + END_OF_HEADER)
        writer = RsfWriter(text if binary is None else self.file(binary), header)
        self._writers.append(writer)
        return writer

    def _binary_for(self, path: str | None, text: Sink) -> str | None:
        """None where the samples follow the header in one stream."""
        out = self._out if path is None else None
        if out == "stdout" or file_id(text.descriptor) is None:
            return None
        if not out:
            datapath, unique = find_datapath(self._datapath), f"{self.program}.{secrets.token_hex(4)}"
            out = binary_path(datapath, path or path_of_descriptor(_STDOUT) or unique)
            if self._is_input(out):  # the input's header was renamed, and its binary was not
                out = binary_path(datapath, unique)
        out = os.path.abspath(out)
        if re.search(r'["\x00-\x1f]', out):
            raise ObnshearError(f"{out!r}: an RSF header cannot name a binary with a quote or a control character")
        return out

    def commit(self) -> None:
        if not self._dryrun and any(writer.missing for writer in self._writers):
            raise RuntimeError("an output does not hold the samples that its header claims")
        for sink in self._sinks:
            sink.flush()
        # In reverse, so that a binary is in place before its header, and stdout, opened first, completes last.
        for sink in reversed(self._sinks):
            sink.commit()

    def abort(self) -> None:
        for sink in self._sinks:
            sink.abort()
