"""The files of a delivery as one run of traces, with the header fields that place them."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from obnshear.fills import without_fills
from obnshear.progress import track
from obnshear.segy.fields import Field, scaled
from obnshear.segy.file import SegyFile
from obnshear.segy.positions import PositionReader, Positions, position_fields
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import SegySettings
from obnshear.traces import Array

DEAD = -1
"""In the place of a trace's number."""
_ALWAYS = "trid", "fldr", "tracf", "dt", "delrt", "laga", "lagb", "trwf", "iline", "xline", "205", "209", "215"
INTERPOLATED = 16384
_HEAVIEST, _TIME_SCALARS = 64, (10, 100, 1000, 10000)


def _weights(powers: np.ndarray, file: SegyFile) -> np.ndarray:
    """N of the trace weighting factor 2^−N."""
    if np.abs(powers).max() > _HEAVIEST:
        file.remark("bytes 169 and 170 hold no trace weighting factor, and are ignored; weight=n says so")
        return np.zeros_like(powers)
    return powers


@dataclass(frozen=True)
class Reading:
    """How the headers are taken. The stamps of earlier imports ask for less."""

    knows_free_bytes: bool = True
    takes_interpolated: bool = True
    opener: Callable[[str, SegySettings, Remarks], SegyFile] = SegyFile


_USUAL = Reading()


def _without_free_bytes(values: dict[Field, np.ndarray], file: SegyFile) -> None:
    """Revision 0 leaves bytes 181 to 240 free, though some writers use them as revision 1 does.

    A time scalar that divides is believed, since a line's number is not negative.
    """
    scalar = values[Field.named("215")]
    if np.isin(scalar, _TIME_SCALARS).all() and values[Field.named("delrt")].any():
        file.remark("it is of revision 0, in which byte 215 is free, so that is not taken as the scalar of its delays")
    values |= {Field.named("215"): scalar * (scalar < 0)} | {Field.named(name): 0 * scalar for name in ("205", "209")}


def _as_recorded(values: dict[Field, np.ndarray], file: SegyFile) -> None:
    """Revision 2 marks an interpolated trace by adding to its code."""
    codes = values[Field.named("trid")]
    if (marked := codes >= INTERPOLATED).any():
        file.remark("some traces are marked as interpolated, and are taken like the rest of their component")
        codes[marked] -= INTERPOLATED


class Delivery:
    """Traces are numbered through the files in turn."""

    def __init__(
        self,
        paths: Sequence[str],
        settings: SegySettings,
        remarks: Remarks,
        reader: PositionReader,
        reading: Reading = _USUAL,
    ) -> None:
        names = (
            *_ALWAYS,
            *settings.key,
            *settings.sort,
            *filter(None, (settings.line, settings.compkey, settings.cable)),
        )
        wanted, fields, positions, weights = list(dict.fromkeys(map(Field.named, names))), [], [], []
        self.files: list[SegyFile] = []
        for path in track(paths, len(paths), "headers"):
            self.files.append(file := reading.opener(path, settings, remarks))
            values = file.fields(list(dict.fromkeys(wanted + position_fields(file.layout, settings))))
            if file.layout.is_su:  # which has other things in the last bytes
                values |= {
                    each: 0 * values[each]
                    for each in map(Field.named, ("215", "205", "209"))
                    if each not in map(Field.named, names[len(_ALWAYS) :])
                }
            if reading.knows_free_bytes and not (file.layout.revision or file.layout.is_su):
                _without_free_bytes(values, file)
            if reading.takes_interpolated:
                _as_recorded(values, file)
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
        """A field that the settings did not name takes another pass over the headers."""
        if (field := Field.named(name)) not in self._fields:
            self._fields[field] = np.concatenate([file.fields([field])[field] for file in self.files])
        return self._fields[field]

    def sampled(self, traces: np.ndarray, *names: str) -> list[np.ndarray]:
        """These fields of a few traces, which are in rising order."""
        wanted = [*map(Field.named, names)]
        found = [file.fields(wanted, own) for file, _, own in self.by_file(traces)]
        return [np.concatenate([each[field] for each in found]) for field in wanted]

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        layouts = [file.layout for file in self.files]
        return np.concatenate(
            [np.full(each.traces, each.samples) if each.lengths is None else each.lengths for each in layouts]
        )

    @functools.cached_property
    def time_units(self) -> np.ndarray:
        """The seconds in one unit of each trace's times, by the scalar of byte 215."""
        scalars = self["215"] * np.isin(np.abs(self["215"]), _TIME_SCALARS)
        return scaled(np.ones(len(scalars)), scalars) / 1e3

    def remark(self, message: str) -> None:
        self._remarks.add(self.name, message)

    def by_file(self, traces: np.ndarray) -> Iterator[tuple[SegyFile, np.ndarray, np.ndarray]]:
        """Each file that holds some of the `traces`, where in that array they are, and their numbers in the file."""
        numbers = np.searchsorted(self.starts, traces, "right") - 1
        order = np.argsort(numbers, kind="stable")
        for here in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else ():
            if (number := numbers[here[0]]) >= 0:
                yield self.files[number], here, traces[here] - self.starts[number]


def decoded(file: SegyFile, stored: np.ndarray, weights: np.ndarray) -> Array:
    """(traces, bytes) to float32, with the trace weighting factors applied and zeros for fill values."""
    with np.errstate(over="ignore", invalid="ignore"):
        numbers = file.codec.numbers(stored)
        samples, message = without_fills(numbers.astype(np.float32, copy=False))
        if message:
            file.remark(f"{message}; sfobnexport puts it back")
        return (numbers * (samples != 0) * 0.5 ** weights[:, None]).astype(np.float32) if weights.any() else samples
