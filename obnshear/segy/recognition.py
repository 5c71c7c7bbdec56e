"""What kind of data a delivery holds, where the user has not said.

All that is found here goes into the settings, and so into the stamp. Export does not come here, so this may change.
"""

import re
from dataclasses import replace

import numpy as np

from obnshear.segy.components import Component
from obnshear.segy.ensembles import SHOT_NUMBERS
from obnshear.segy.fields import Field, scaled
from obnshear.segy.labels import labelled, means
from obnshear.segy.numbered import MOST_REPEATS, cables_and_channels, distances, numbered_traces, repeats
from obnshear.segy.settings import COORDINATES, SegySettings
from obnshear.segy.timing import header_times
from obnshear.volume import spread

_STANDARD_GRID = "iline", "xline"
_OTHER_GRIDS = ("fldr", "cdp"), ("221:4", "cdp"), ("tracl", "cdp"), ("ep", "tracf")  # of interpretation systems
_PROBED, _LEAST_GRID_FILL = 200, 0.05
_DEPTH_CODES, _SU_DEPTH_CODES = (25, 130), (30, 130)  # SU's was 30 until it took the standard's codes
_SU_SPECTRA = range(110, 123)
_IN_DEPTH = re.compile(r"(domain|z[ -]?axis|vertical axis)\W{1,20}depth|\bdepth[ -]domain", re.IGNORECASE)
_OF_DEPTH = re.compile(r"PSDM|depth[ -](migrat|stack|volume|cube|conver)", re.IGNORECASE)
_PLACE_METRES, _FEWER, _DEEPER_METRES = 5.0, 4, 10.0


def _fields(names: tuple[str, ...]) -> list[Field]:
    return [*map(Field.named, names)]


def _probed(lead: Component) -> np.ndarray:
    return lead.timed[spread(len(lead.timed), _PROBED)]


def _places(points: np.ndarray) -> int:
    return len(np.unique(np.round(points[np.isfinite(points)] / _PLACE_METRES)))


def looks_like_nodes(lead: Component) -> bool:
    """Whether one end of the traces is in far fewer places than the other."""
    where = lead.delivery.positions[lead.timed]
    sources, receivers = _places(where.source), _places(where.receiver)
    return 0 < _FEWER * receivers < sources or (0 < _FEWER * sources < receivers and _source_is_deeper(lead))


def _source_is_deeper(lead: Component) -> bool:
    receiver, surface, source, scalar = lead.delivery.sampled(_probed(lead), "gelev", "selev", "sdepth", "scalel")
    return bool(
        np.median(scaled(np.maximum(source, -surface.astype(float)) - np.abs(receiver), scalar)) > _DEEPER_METRES
    )


def with_ends(lead: Component, settings: SegySettings, are_nodes: bool) -> SegySettings:
    """With the coordinates' fields exchanged, for nodes that are stored by reciprocity."""
    source, receiver = COORDINATES[:2], COORDINATES[2:]
    by_receiver, by_source = (_fields(settings.key) == _fields(each) for each in (receiver, source))
    if settings.coordkey or not (are_nodes or by_receiver):
        return settings
    where = lead.delivery.positions[lead.timed]
    sources, receivers = _places(where.source), _places(where.receiver)
    if not 0 < _FEWER * sources < receivers:
        return settings
    found, swap = f"the sources lie in {sources} places and the receivers in {receivers}", ",".join(receiver + source)
    if not (by_source or _source_is_deeper(lead)):
        lead.remark(f"{found}; if the nodes are stored as sources, by reciprocity, set coordkey={swap}")
        return settings
    lead.remark(f"{found}, so the nodes are taken to be stored as sources, by reciprocity; coordkey= settles it")
    return replace(settings, coordkey=receiver + source, key=source if by_receiver else settings.key)


def _is_grid(lead: Component, names: tuple[str, ...]) -> bool:
    """Whether no two traces have the same pair of these numbers, and both vary."""
    traces = lead.traces[numbered_traces(lead, *names)]
    columns = [lead.delivery[name][traces] for name in names]
    if len(traces) < 0.5 * len(lead.timed) or repeats(*columns):
        return False
    sizes = [len(np.unique(each)) for each in columns]
    return min(sizes) > 1 and max(sizes) < len(traces) >= _LEAST_GRID_FILL * np.prod(sizes, dtype=float)


def _few_repeats(lead: Component) -> int:
    """Of bins, if there are too few for gathers."""
    traces = lead.traces[numbered_traces(lead, *_STANDARD_GRID)]
    columns = [lead.delivery[name][traces] for name in _STANDARD_GRID]
    count = repeats(*columns) if len(traces) and min(map(np.ptp, columns)) else 0
    return count * (count < MOST_REPEATS * len(traces))


def _is_map(lead: Component, names: tuple[str, ...]) -> bool:
    """Whether these numbers give the bins' coordinates, as those of a grid do."""
    *numbers, east, north = (
        each.astype(float) for each in lead.delivery.sampled(_probed(lead), *names, "cdpx", "cdpy")
    )
    points = east + 1j * north if east.any() else lead.delivery.positions.source[_probed(lead)]
    design = np.column_stack([each - each.mean() for each in numbers])
    points = np.nan_to_num(points - points.mean())
    steps = np.linalg.lstsq(design, points, rcond=None)[0]
    area = abs((steps[0] * steps[1].conjugate()).imag)
    return bool(np.abs(points - design @ steps).max() ** 2 < 0.25 * area)


def _as_stack(lead: Component, settings: SegySettings) -> SegySettings | None:
    key, sort, standard = settings.key, settings.sort, _fields(_STANDARD_GRID)
    if len(key) == 1 and not sort and Field.named(key[0]) in standard:
        sort = (_STANDARD_GRID[Field.named(key[0]) == standard[0]],)
    is_told, is_standard = settings.arrange == "stack", set(_fields(key + sort)) == set(standard)
    offsets = distances(lead, np.flatnonzero(~lead.killed))
    no_offsets = not np.fmax.reduce(offsets, initial=0) - np.fmin.reduce(offsets, initial=np.inf) > 1
    if not key and not sort:
        if not (is_told or no_offsets or lead.delivery.files[0].layout.is_stacked):
            return None
        grids = [_STANDARD_GRID, *(each for each in _OTHER_GRIDS if _is_map(lead, each))]
        found = next((each for each in grids if _is_grid(lead, each)), _STANDARD_GRID if is_told else None)
        if not found and (count := _few_repeats(lead)):
            lead.remark(
                f"it looks like a stack, but {count} traces repeat an inline and a crossline, so it is not made a "
                "cube; arrange=stack takes the first in each bin"
            )
        return replace(settings, arrange="stack", key=found[:1], sort=found[1:]) if found else None
    is_numbered = len(key) == len(sort) == 1 and not set(_fields(key + sort)) & set(_fields(settings.coordinates))
    if is_told or (is_numbered and (is_standard or no_offsets) and _is_grid(lead, key + sort)):
        return replace(settings, arrange="stack", sort=sort)
    if is_standard and settings.sort and repeats(*(lead.delivery[name][lead.timed] for name in _STANDARD_GRID)):
        lead.remark(
            "traces repeat an inline and a crossline, so this is no stack, and they are not put in their bins"
            + "; arrange=stack takes the first in each" * bool(_few_repeats(lead))
        )
    return None


def _as_streamers(lead: Component, settings: SegySettings) -> SegySettings | None:
    """A channel keeps its offset from shot to shot."""
    guess = replace(settings, arrange="streamer", key=settings.key or ("fldr",), sort=settings.sort or ("tracf",))
    if settings.arrange == "streamer" or settings.cable:
        return guess
    if _fields(guess.sort) != _fields(("tracf",)) or Field.named(guess.key[-1]) not in SHOT_NUMBERS:
        return None
    traces = numbered_traces(lead, *guess.key, *guess.sort)
    if len(traces) < len(lead.timed) or not np.ptp(channels := lead.delivery["tracf"][lead.traces[traces]]):
        return None
    shot, distance = (
        labelled(*(lead.delivery[name][lead.traces[traces]] for name in guess.key)),
        distances(lead, traces),
    )
    found = cables_and_channels(lead, traces, shot, guess)
    place = labelled(*found) if found else labelled(channels)
    known = np.isfinite(distance)
    spread_out = distance[known].std() if known.any() else 0
    if not spread_out:
        return guess if found and settings.key and settings.sort else None
    is_towed = (distance - means(distance, place)[place])[known].std() < 0.1 * spread_out
    if not is_towed or not shot.any() or 2 * (place.max() + 1) > len(traces) + place.max() / 2:
        return None
    if not found:
        lead.remark("it looks like streamer shots, but their channels repeat; set cable=, or put the line in key=")
    return guess if found else None


def _domain(lead: Component, settings: SegySettings) -> str:
    text = lead.delivery.files[0].text()
    codes, is_su = lead.delivery["trid"][lead.timed], lead.delivery.files[0].layout.is_su
    if np.isin(codes, _DEPTH_CODES + _SU_DEPTH_CODES * is_su).all():
        return "depth"
    if is_su and np.isin(codes, _SU_SPECTRA).all():
        lead.remark(f"SU's trid={codes[0]} marks spectra or packed samples, but they are read as plain traces in time")
    if settings.arrange == "stack" and _IN_DEPTH.search(text):
        lead.remark("its text header says that it is in depth, and it is read so; domain= settles it")
        return "depth"
    if settings.arrange == "stack" and (word := _OF_DEPTH.search(text)):
        lead.remark(f"its text header has {word[0]!r}, but it is read as time; domain= settles it")
    return "time"


def su_depth_axis(lead: Component) -> tuple[float, float]:
    """The origin and interval in f1 and d1. Zeros unless it is SU that gives them."""
    if lead.delivery.files[0].layout.is_su:
        words = np.concatenate(lead.delivery.sampled(lead.timed[:1], "185:4", "181:4")).astype("i4")
        origin, step = (float(f"{each:.7g}") for each in words.view("f4"))
        if 1e-6 < step <= 1000 and abs(origin) < 1e6:
            return origin, step
    return 0.0, 0.0


def _start(lead: Component) -> str:
    """The standard counts the delay from the shot, so the lags matter only where a writer has left that out."""
    delay, lag = (header_times(lead.delivery, *names)[lead.timed] for names in (["delrt"], ["laga", "lagb"]))
    if not lag.any() or not (delay + lag).any() or (delay.any() and not np.ptp(lag)):
        return "delrt"
    found = f"its lag times run from {lag.min():g} to {lag.max():g} s"
    if np.ptp(delay) or np.abs(lag).max() > 10:
        lead.remark(f"{found}, and are ignored; start=lag takes them from the delay")
        return "delrt"
    lead.remark(f"{found}, and are taken as the shot's time on the trace; start=delrt ignores them")
    return "lag"


def recognised(lead: Component, settings: SegySettings, are_nodes: bool) -> SegySettings:
    """With the arrangement of all but whole nodes, the domain and the start of the traces."""
    if not are_nodes and settings.arrange != "gathers":
        found = _as_streamers(lead, settings) if settings.arrange != "stack" else None
        settings = found or _as_stack(lead, settings) or replace(settings, arrange="gathers")
    settings = replace(
        settings, domain=settings.domain or _domain(lead, settings), start=settings.start or _start(lead)
    )
    step = su_depth_axis(lead)[1] if settings.domain == "depth" else 0
    return replace(settings, dt=settings.dt or step or None)
