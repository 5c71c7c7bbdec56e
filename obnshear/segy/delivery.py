"""The files of a delivery as one run of traces, with the header fields that place them."""

import glob
import os
import re
from collections.abc import Iterator, Sequence

import numpy as np

from obnshear.errors import ObnshearError, warn
from obnshear.io.header import Axis
from obnshear.progress import track
from obnshear.segy.fields import Field, scaled
from obnshear.segy.file import SegyFile
from obnshear.segy.positions import PositionReader, Positions, position_fields
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import SegySettings
from obnshear.traces import Array

DEAD = -1
"""In the place of a trace's number."""
_SUFFIXES = ".sgy", ".segy", ".seg", ".su"
# A compressed file is listed too, so that it is refused and not overlooked.
_NAME = re.compile(r"[^.].*\.(sgy|segy|seg|su)(\.(gz|bz2|xz|zst|zip|7z|lz4))?", re.IGNORECASE | re.DOTALL)
_ALWAYS = "trid", "fldr", "dt", "delrt", "215", "trwf", "205", "209"
_HEAVIEST = 64


def _warn_of_others(folder: str, taken: Sequence[str]) -> None:
    """Of what may be more of the delivery: a subfolder with SEG-Y, or a file as large as one that is taken."""
    smallest = min((os.path.getsize(each) for each in taken if os.path.exists(each)), default=0)
    others = sorted(
        entry.name
        for entry in os.scandir(folder)
        if entry.path not in taken and not entry.name.startswith(".")
        if (entry.is_file() and entry.stat().st_size >= smallest)
        or any(map(_NAME.fullmatch, glob.glob("*", root_dir=entry.path)))
    )
    if others:
        warn(
            f"{folder}: left out {others[0]}{f' and {len(others) - 1} more' * (len(others) > 1)}, since a folder "
            f"means only its own {', '.join(_SUFFIXES)} files; a pattern can name others"
        )


def find_files(names: Sequence[str]) -> list[str]:
    """Each name is a file, a folder of them or a pattern. They come in order of their own names, each once."""
    found: dict[str, str] = {}
    for name in names:
        if os.path.isdir(name):
            paths = [os.path.join(name, each) for each in os.listdir(name) if _NAME.fullmatch(each)]
            if not paths:
                raise ObnshearError(f"{name}: found no file that ends in {', '.join(_SUFFIXES)}")
            _warn_of_others(name, paths)
        else:
            paths = [name] if os.path.exists(name) else glob.glob(name) or [name]
        found |= {os.path.realpath(path): path for path in paths}
    return sorted(found.values(), key=lambda path: (os.path.basename(path), path))


def _weights(powers: np.ndarray, file: SegyFile) -> np.ndarray:
    """N of the trace weighting factor 2^−N."""
    if np.abs(powers).max() > _HEAVIEST:
        file.remark("bytes 169 and 170 hold no trace weighting factor, and are ignored; weight=n says so")
        return np.zeros_like(powers)
    return powers


class Delivery:
    """Traces are numbered through the files in turn."""

    def __init__(self, paths: Sequence[str], settings: SegySettings, remarks: Remarks, reader: PositionReader) -> None:
        names = *_ALWAYS, *settings.key, *settings.sort, *filter(None, (settings.line, settings.compkey))
        wanted, fields, positions, weights = list(dict.fromkeys(map(Field.named, names))), [], [], []
        self.files: list[SegyFile] = []
        for path in track(paths, len(paths), "headers"):
            self.files.append(file := SegyFile(path, settings, remarks))
            values = file.fields(list(dict.fromkeys(wanted + position_fields(file.layout, settings))))
            if file.layout.is_su:  # which has other things in the last bytes
                values |= {
                    each: 0 * values[each]
                    for each in map(Field.named, ("215", "205", "209"))
                    if each not in map(Field.named, names[len(_ALWAYS) :])
                }
            fields.append([values[each] for each in wanted])
            positions.append(reader.read(values, file.layout, file.remark))
            weights.append(_weights(values[Field.named("trwf")] * settings.weight, file))
        self.name = paths[0] + f" and {len(paths) - 1} more" * (len(paths) > 1)
        self.starts = np.cumsum([0] + [file.layout.traces for file in self.files])
        self.weights = np.concatenate(weights)
        self.positions = Positions(*map(np.concatenate, zip(*(vars(each).values() for each in positions), strict=True)))
        self._fields = dict(zip(wanted, map(np.concatenate, zip(*fields, strict=True)), strict=True))
        self._remarks = remarks

    def __getitem__(self, name: str) -> np.ndarray:
        return self._fields[Field.named(name)]

    def remark(self, message: str) -> None:
        self._remarks.add(self.name, message)

    def by_file(self, traces: np.ndarray) -> Iterator[tuple[SegyFile, np.ndarray, np.ndarray]]:
        """Each file that holds some of the `traces`, where in that array they are, and their numbers in the file."""
        numbers = np.searchsorted(self.starts, traces, "right") - 1
        order = np.argsort(numbers, kind="stable")
        for here in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else ():
            if (number := numbers[here[0]]) >= 0:
                yield self.files[number], here, traces[here] - self.starts[number]

    def samples(self, traces: np.ndarray, length: int) -> Array:
        """(traces, time), with zeros for DEAD."""
        parts = [
            (here, decoded(file, file.read(own, file.layout.header), self.weights[traces[here]]))
            for file, here, own in self.by_file(traces)
        ]
        if parts and len(parts[0][0]) == len(traces):
            return parts[0][1]
        result = np.zeros((len(traces), length), np.float32)
        for here, part in parts:
            result[here] = part
        return result

    def time_axis(self, traces: np.ndarray, dt: float | None) -> Axis:
        """That which these live traces share. `dt` overrules the headers."""
        axes, scalars = {}, self["215"][traces]
        delays = scaled(self["delrt"][traces], scalars * np.isin(np.abs(scalars), (10, 100, 1000, 10000))) / 1e3
        if np.ptp(delays):
            self.remark(f"recording delays run from {delays.min():g} to {delays.max():g} s; o1 is the first")
        if len(np.unique(self["205"][traces] * 10.0 ** self["209"][traces].clip(-99, 99))) > 1:
            self.remark("the transduction constant differs between traces of one component, and is not applied")
        for file, here, _ in self.by_file(traces):
            claims = file.layout.intervals
            if not dt and len(claims) != 1:
                found = " and ".join(f"{claim:g} microseconds" for claim in claims) or "zero"
                raise ObnshearError(f"{file.path}: the headers give the sample interval as {found}; set dt= in seconds")
            if not dt and len(set(np.unique(self["dt"][traces[here]]).tolist()) - {0}) > 1:
                raise ObnshearError(
                    f"{file.path}: its traces differ in their sample interval; set dt= if that is not so"
                )
            axes[file.path] = Axis(file.layout.samples, float(delays[0]), dt or claims[0] / 1e6, "Time", "s")
        return one_time_axis(axes)


def decoded(file: SegyFile, stored: np.ndarray, weights: np.ndarray) -> Array:
    """(traces, bytes) to float32, with the trace weighting factors applied."""
    numbers = file.codec.numbers(stored)
    with np.errstate(over="ignore", invalid="ignore"):
        return (numbers * 0.5 ** weights[:, None] if weights.any() else numbers).astype(np.float32, copy=False)


def one_time_axis(axes: dict[str, Axis]) -> Axis:
    """From those of several files, by name."""
    (first, wanted), *_ = axes.items()
    for name, axis in axes.items():
        if axis != wanted:
            found, usual = (f"{each.n} samples at {each.d:g} s from {each.o:g} s" for each in (axis, wanted))
            raise ObnshearError(f"{name} has {found}, but {first} has {usual}")
    return wanted
