"""sfobnplot's views across receivers: one shot, one offset, or each one's stack."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obnshear.cli.nodes import geometries, open_positions
from obnshear.cli.offsets import read_offsets
from obnshear.cli.run import Run, check_alike
from obnshear.cli.stats import identities
from obnshear.errors import ObnshearError
from obnshear.io.reader import RsfReader
from obnshear.io.roster import place_of
from obnshear.neighbourhood import places_from_shots
from obnshear.obn.geometry import Geometry
from obnshear.qc.receiverline import SAME_SHOT, at_offset, near_stack, receiver_line
from obnshear.qc.section import Section
from obnshear.qc.settings import PlotSettings
from obnshear.traces import Array, check_finite
from obnshear.volume import Volume


def _geometries(run: Run, data: RsfReader) -> Iterator[Geometry]:
    if positions := open_positions(run):
        return geometries(positions, data)
    return (Geometry(each[None], 0 * each[None]) for each in read_offsets(run, data))


def _row(run: Run, data: RsfReader, number: int) -> tuple[np.ndarray, np.ndarray, Array]:
    """All the receivers' places; and those in a line with this one, with their distances along it."""
    if not run.path("sx"):
        return np.zeros(data.gathers), np.arange(data.gathers), 1.0 + np.arange(data.gathers)
    places = np.array([place_of(each) for each in identities(run, data, 4)])
    places = places if np.isfinite(places).all() else places_from_shots(_geometries(run, data))
    return places, *receiver_line(places, number)


def _chosen_shot(geometry: Geometry, settings: PlotSettings, are_nodes: bool) -> complex:
    """From its receiver."""
    shots, offset = geometry.sx + 1j * geometry.sy, np.nan_to_num(geometry.offset, nan=np.inf)
    line = settings.gather - 1 if settings.gather and are_nodes else int(offset.min(1).argmin())
    if line >= len(shots) or (settings.across or 0) > shots.shape[1]:
        raise ObnshearError(f"gather= or across= is past the {len(shots)} lines of {shots.shape[1]} shots")
    return complex(shots[line, settings.across - 1 if settings.across else offset[line].argmin()])


def _trace_at(view: str, geometry: Geometry, live: np.ndarray, wanted: complex, is_signed: bool) -> int | None:
    """`wanted` is the shot's position from this receiver."""
    if view == "offset":
        return at_offset(geometry, live & (geometry.sx * wanted.real >= 0) if is_signed else live, wanted)
    misses = np.nan_to_num(np.abs(geometry.sx + 1j * geometry.sy - wanted), nan=np.inf)
    return int(misses.argmin()) if misses.min() < SAME_SHOT else None


def across_receivers(run: Run, readers: list[RsfReader], titles: list[str], settings: PlotSettings) -> list[Section]:
    """A section of each file, whose lower axis says what it holds."""
    first, view, are_nodes = readers[0], settings.view or "offset", bool(run.path("sx"))
    count, number = (first.nodes, settings.node) if are_nodes else (first.gathers, settings.gather or 1)
    if view == "shot" and not are_nodes:
        raise ObnshearError("view=shot needs sx= and sy=, since offsets do not say which traces share a shot")
    if number > count:
        raise ObnshearError(f"{'node' if are_nodes else 'gather'}={number}: {first.name} has only {count}")
    for reader in readers:
        check_alike(reader.header, first.header)
    places, row, along = _row(run, first, number - 1)
    shot = _chosen_shot(next(itertools.islice(_geometries(run, first), number - 1, None)), settings, are_nodes)
    traces, wanted = np.zeros((len(readers), len(row), first.sizes[0])), dict(zip(row.tolist(), itertools.count()))
    for receiver, geometry in enumerate(_geometries(run, first)):
        volumes: list[Volume] = [
            each.read_node(run.scratch_folder) if are_nodes else each.read_gather()[None] for each in readers
        ]
        if receiver not in wanted:
            continue
        live = np.array([volumes[0][line].any(1) for line in range(len(geometry.sx))]) & np.isfinite(geometry.offset)
        moved = (places[number - 1] - places[receiver]) * (view == "shot")
        if view == "stack":
            traces[:, wanted[receiver]] = near_stack(volumes, geometry.offset, live, first.header.times)
        elif (trace := _trace_at(view, geometry, live, shot + moved, not are_nodes)) is not None:
            traces[:, wanted[receiver]] = [each[(*divmod(trace, live.shape[1]), slice(None))] for each in volumes]
    check_finite(first.name, traces)

    held = {
        "stack": "Near stacks",
        "offset": f"Offset {abs(shot) if are_nodes else shot.real:.0f} m",
        "shot": f"Shot {abs(shot):.0f} m from node {number}",
    }[view]
    label, unit = (f"{held};\ndistance along the line", "m") if are_nodes else (f"{held}; gather", "")
    time = replace(first.header.axis(1), label=first.header.axis(1).label or "Axis 1")
    sections = (
        Section.placed(each, time, along, label, title, unit) for each, title in zip(traces, titles, strict=False)
    )
    return [
        replace(each, are_receivers=True)
        .gained(settings.tpow)
        .zoomed(settings.min1, settings.max1, settings.min2, settings.max2)
        for each in sections
    ]
