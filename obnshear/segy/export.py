"""Put processed samples back into copies of the files that they came from."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, Header
from obnshear.segy import legacy
from obnshear.segy.arrangement import FORMAT, Arrangement, Wanted
from obnshear.segy.cards import with_sentences
from obnshear.segy.corrections import Corrections
from obnshear.segy.delivery import DEAD, Delivery, decoded
from obnshear.segy.file import SegyFile
from obnshear.segy.labels import groups, labelled
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import OF_NODES, SegySettings
from obnshear.segy.timing import Timing, earlier
from obnshear.threads import ahead
from obnshear.traces import Array, check_finite
from obnshear.volume import Volume

_BY_US = "OBNSHEAR"


@dataclass(frozen=True)
class Target:
    """A file, with the number in the RSF data of each of its traces, or DEAD, and how they were decoded."""

    file: SegyFile
    places: np.ndarray
    weights: np.ndarray
    decode: Callable[[SegyFile, np.ndarray, np.ndarray], Array] = decoded
    timing: Timing | None = None
    first: int = 0
    """The number of its first trace in the delivery."""
    corrections: Corrections | None = None


def _wanted(keys: Mapping[str, str], paths: tuple[str, ...], lead: tuple[str, ...]) -> tuple[str, dict[str, Wanted]]:
    """What was asked of the import, as far as it bears on this component."""
    name, own_files = keys["segy_component"], keys["segy_own_files"] == "y"
    codes = {each[0]: int(each[2:]) if each[2:] else None for each in keys["segy_codes"].split(",")}
    if not own_files:
        return name, {each: Wanted(paths, code) for each, code in codes.items()}
    if lead:
        return name, {"z": Wanted(lead, codes["z"]), name: Wanted(paths, codes[name])}
    return "z", {"z": Wanted(paths, codes[name])}  # a component that lacks no trace arranges itself as Z did


def _time_axis(text: str) -> Axis:
    count, origin, interval = text.split(",")
    if not 0 < float(interval) < math.inf > abs(float(origin)):
        raise ValueError
    return Axis(int(count), float(origin), float(interval))


def find_targets(
    header: Header,
    paths: Sequence[str],
    lead: Sequence[str],
    remarks: Remarks,
    correct: Callable[[Arrangement, Delivery], Corrections] | None = None,
) -> list[Target]:
    """Those of the files that hold any of the data, or that are corrected.

    `lead` are Z's, for a component that had its own.
    """
    keys, named = header.keys, paths[0] + f" and {len(paths) - 1} more" * (len(paths) > 1)
    if "segy_layout" not in keys:
        raise ObnshearError(f"{header.name} has no segy_layout=, expected data that came from sfobnimport")
    if (version := header.number("segy_stamp", 1)) not in range(1, FORMAT + 1):
        raise ObnshearError(f"{header.name} has segy_stamp={version:g}, which needs a later obnshear")
    if (count := header.number("segy_files", 1)) != len(paths):
        raise ObnshearError(
            f"{header.name} was imported from {count:g} files; expected them all, but found {len(paths)}"
        )
    hint = "; if it lacks traces that Z has, name Z's files with zsegy=" * (
        keys.get("segy_own_files") == "y" and not lead
    )

    timing, corrections = None, None
    if correct and version < 3:
        raise ObnshearError("positions=y and clock=y need data from a later sfobnimport, with sx= and sy=")
    if version == 1:
        file = SegyFile(paths[0], legacy.settings(paths[0]), Remarks())
        table, fingerprint = legacy.arrangement(file, header)
        files, starts, weights = [file], [0, file.layout.traces], np.zeros(file.layout.traces, int)
    else:
        settings = SegySettings._from_words(
            {key.removeprefix("segy_"): keys[key] for key in keys if key.startswith("segy_")}
        )
        try:
            name, wanted = _wanted(keys, tuple(paths), tuple(lead))
            wanted["z"], wanted[name]
            time = _time_axis(keys["segy_time"]) if version > 2 else None
        except (LookupError, ValueError):
            raise ObnshearError(f"{header.name}: the segy_ keys that sfobnimport wrote are damaged") from None
        if not time:
            arrange = "carpet" if keys.get("segy_carpet") == "y" else "gathers"
            settings = replace(settings, arrange=arrange, domain="time", start="none")
        arranged = Arrangement(wanted, settings, settings.arrange in OF_NODES, remarks, int(version))
        timing = Timing(arranged.components[name], settings, time) if time else None
        remarks.taken()  # the import has said them
        table, fingerprint, delivery = (
            arranged.tables[name],
            arranged.fingerprint(name),
            arranged.components[name].delivery,
        )
        files, starts, weights = delivery.files, delivery.starts.tolist(), delivery.weights
        corrections = correct(arranged, delivery) if correct else None

    places = np.full(starts[-1], DEAD)
    places[table[table != DEAD]] = np.flatnonzero(table != DEAD)
    decode, touched = legacy.decoded if version == 1 else decoded, corrections.node_of if corrections else places
    targets = [
        Target(file, places[first:last], weights[first:last], decode, timing, first, corrections)
        for file, first, last in zip(files, starts, starts[1:], strict=False)
        if (touched[first:last] != DEAD).any() or (table == DEAD).all()
    ]
    # Plain gathers may be folded onto further axes, but lines and nodes must not have changed places.
    sizes, expected = (
        (*header.sizes, 1, 1),
        (timing.axis.n if timing else targets[0].file.layout.samples, *table.shape[::-1]),
    )
    found = (*sizes[: len(expected) - 1], int(np.prod(sizes[len(expected) - 1 :])))
    if found != expected:
        raise ObnshearError(f"{header.name} has sizes {found}, but {named} imports as {expected}{hint}")
    if keys["segy_layout"] != fingerprint:
        raise ObnshearError(
            f"{header.name} was not imported from {named} in this arrangement; their traces differ{hint}"
            + "; only the last export may have positions=y or clock=y" * (_BY_US in files[0].text())
        )
    return targets


class Rewriter:
    """`data` is (gathers, traces, time). `clipped` counts the samples that a format could not hold."""

    def __init__(self, data: Volume, name: str, clip: bool) -> None:
        self._data, self._name, self._clip, self.clipped = data, name, clip, 0

    def copy(self, target: Target) -> Iterator[bytes | memoryview]:
        file = target.file
        yield with_sentences(file, [*target.corrections.sentences()] if target.corrections else [])
        blocks = file.blocks()
        rewritten = ahead(lambda each: self._block(target, each, target.places[each]), blocks)
        for traces, (block, clipped) in zip(blocks, rewritten, strict=True):
            self.clipped += clipped
            yield file.unpadded(traces, block).data
        yield from file.bytes_between(file.layout.end, file.size)

    def traces(self, target: Target, traces: np.ndarray, places: np.ndarray) -> Iterator[tuple[int, memoryview]]:
        """Only these, from those `places` of the data: where each starts in the file, and its bytes."""
        (block, clipped), layout = self._block(target, traces, places), target.file.layout
        self.clipped += clipped
        for trace, row in zip(traces.tolist(), block, strict=True):
            start = layout.start + trace * layout.step if layout.lengths is None else int(layout.places[trace])
            yield start, target.file.unpadded(np.array([trace]), row[None]).data

    def _block(self, target: Target, traces: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, int]:
        block, clipped = target.file.read(traces), 0
        if len(ours := np.flatnonzero(places != DEAD)):
            clipped += self._put(target, block, traces, places, ours)
        if target.corrections:
            target.corrections.amend_headers(target.file, target.first + traces, block)
            clipped += self._shift(target, block, traces, target.corrections.delays[target.first + traces])
        return block, clipped

    def _shift(self, target: Target, block: np.ndarray, traces: np.ndarray, delays: np.ndarray) -> int:
        layout, clipped = target.file.layout, 0
        lengths = np.full(len(traces), layout.samples) if layout.lengths is None else layout.lengths[traces]
        assert target.timing
        intervals = target.timing.intervals(target.first + traces)
        for rows in groups(labelled(delays, lengths, intervals)):
            if delays[first := rows[0]]:
                before = decoded(target.file, block[rows, layout.header :], np.zeros(len(rows), int))
                samples, own = before.copy(), np.s_[:, : lengths[first]]
                samples[own] = earlier(before[own], delays[first] / intervals[first])
                clipped += self._store(target.file, block, rows, traces, samples, samples != before)
        return clipped

    def _put(self, target: Target, block: np.ndarray, traces: np.ndarray, places: np.ndarray, ours: np.ndarray) -> int:
        file = target.file
        samples, weights = self._data[divmod(places[ours], self._data.shape[1])], target.weights[traces[ours]]
        before = target.decode(file, block[ours, file.layout.header :], weights)
        if target.timing:
            samples = target.timing.put_back(target.first + traces[ours], before, samples)
        # An unchanged sample keeps its bytes, which may hold a fill value, or more digits than float32 did.
        changed = samples != before
        if not np.isfinite(samples).all():
            changed &= ~(np.isnan(samples) & np.isnan(before))
            samples = np.where(changed, samples, 0)
            check_finite(f"{self._name}, for the traces from {traces[0] + 1} of {file.path}", samples)
        samples = samples * 2.0 ** weights[:, None] if weights.any() else samples
        return self._store(file, block, ours, traces, samples, changed)

    def _store(
        self,
        file: SegyFile,
        block: np.ndarray,
        ours: np.ndarray,
        traces: np.ndarray,
        samples: Array,
        changed: np.ndarray,
    ) -> int:
        """In those rows of the `block`. Returns the count of clipped samples."""
        stored, (encoded, past) = block[ours, file.layout.header :], file.codec.encode(samples)
        past &= changed
        if past.any() and not self._clip:
            trace, sample = np.argwhere(past)[0]
            raise ObnshearError(
                f"trace {traces[ours[trace]] + 1} has a sample of {samples[trace, sample]:g}, which the format "
                f"{file.codec.name} of {file.path} cannot hold; scale the data, or set clip=y"
            )
        whole = f"V{file.codec.width}" if file.codec.width == 3 else f"u{file.codec.width}"
        np.copyto(stored.view(whole), np.ascontiguousarray(encoded).view(whole)[..., 0], where=changed)
        block[ours, file.layout.header :] = stored
        return int(np.count_nonzero(past))
