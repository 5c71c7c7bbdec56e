"""Arrange traces by their numbers: a stack by inline and crossline, and streamer shots by cable and channel."""

import numpy as np

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis
from obnshear.segy.components import Component
from obnshear.segy.delivery import DEAD
from obnshear.segy.fields import Field
from obnshear.segy.labels import labelled, means, ranks
from obnshear.segy.lines import Spread, empty_table, signed_offsets
from obnshear.segy.settings import SegySettings
from obnshear.traces import Array

_LEAST_FILL = 0.25  # of an axis; sparser numbers are names, and not places
MOST_REPEATS = 0.25
"""Of a stack's traces. With more in bins that are taken, it holds gathers."""
_CABLE_BREAK = 5  # channel intervals


def _places(numbers: np.ndarray, label: str) -> tuple[np.ndarray, Axis]:
    """On an even axis that holds them all."""
    distinct = np.unique(numbers).astype(np.int64)
    step = int(np.gcd.reduce(np.diff(distinct))) or 1
    places = (numbers - distinct[0]) // step
    return places, Axis(int(places.max()) + 1, float(distinct[0]), float(step), label)


def _places_or_order(numbers: np.ndarray, label: str) -> tuple[np.ndarray, Axis]:
    (places, axis), order = _places(numbers, label), labelled(numbers)
    return (
        (places, axis)
        if order.max() + 1 >= _LEAST_FILL * axis.n
        else (order, Axis(order.max() + 1, 1.0, 1.0, "Gather"))
    )


def numbered_traces(lead: Component, *names: str) -> np.ndarray:
    """Those of its traces that have these numbers. Padding and killed traces may have zeros in their place."""
    columns = np.array([lead.delivery[name][lead.traces] for name in names])
    zero = ~columns.any(0)
    is_corner = zero.sum() == 1 and np.abs(columns[:, ~zero]).sum(0).min(initial=2**40) <= 2
    return np.flatnonzero(~zero | is_corner)


def repeats(*columns: np.ndarray) -> int:
    return int(np.count_nonzero(ranks(labelled(*columns))))


def arrange_stack(lead: Component, gather: np.ndarray, settings: SegySettings) -> Spread:
    """The table is (inlines, crosslines)."""
    if len(settings.key) != 1 or len(settings.sort) != 1:
        raise ObnshearError("arrange=stack needs one field in key= and one in sort=, such as iline and xline")
    names = *settings.key, *settings.sort
    traces = numbered_traces(lead, *names)
    inline, crossline = (lead.delivery[name][lead.traces[traces]] for name in names)
    if not len(traces) or (count := repeats(inline, crossline)) >= MOST_REPEATS * len(traces):
        found = f"{count} traces repeat an" if len(traces) else "no trace has an"
        raise ObnshearError(f"{lead.delivery.name}: {found} inline and a crossline; check key= and sort=")
    if lost := int((~lead.killed).sum() - (~lead.killed[traces]).sum()):
        lead.remark(f"{lost} traces have no inline or crossline, and are left out")
    if count:
        lead.remark(f"{count} traces repeat a bin, and are left out; sfobnexport leaves them as they are")
        order = lead.killed[traces].argsort(kind="stable")
        first = order[ranks(labelled(inline[order], crossline[order])) == 0]
        traces, inline, crossline = traces[first], inline[first], crossline[first]
    labels = ("Inline", "Crossline")[:: -1 if Field.named(names[0]) == Field.named("xline") else 1]
    (row, across), (column, along) = _places_or_order(inline, labels[0]), _places(crossline, labels[1])
    table = empty_table((across.n, along.n), lead, "check key= and sort=")
    table[row, column] = traces
    gathers = np.full(across.n, DEAD)
    gathers[row] = gather[traces]
    return Spread(table, np.zeros(table.shape), along, above=(across,), gathers=gathers)


def _restarts(shot: np.ndarray, channel: np.ndarray) -> np.ndarray | None:
    """The cables, where each counts its channels anew: if every shot is one run of the file, with as many."""
    starts = np.r_[True, np.diff(shot) != 0]
    steps = np.diff(channel, prepend=channel[0]) * np.sign(np.median(np.diff(channel)))
    counted = np.cumsum((steps <= 0) & ~starts)
    cable = counted - np.maximum.accumulate(counted * starts)
    is_alike = not np.ptp(cable[np.r_[starts[1:], True]])
    return cable if is_alike and starts.sum() == len(np.unique(shot)) else None


def _breaks(channel: np.ndarray, distance: Array) -> np.ndarray:
    """The cables, where the channels count on through them: at each, the offset jumps back."""
    numbers, which = np.unique(channel, return_inverse=True)
    usual = means(distance, which)
    jumps = np.nan_to_num(np.diff(usual)) / np.diff(numbers)
    step = np.median(jumps) if len(jumps) else 0
    reach = np.nan_to_num(np.fmax.reduce(usual) - np.fmin.reduce(usual))
    is_break = (jumps * step < -_CABLE_BREAK * step**2) & (np.abs(np.diff(usual)) > reach / 2)
    return np.r_[0, np.cumsum(is_break)][which]


def distances(lead: Component, traces: np.ndarray) -> Array:
    """From source to receiver, by the coordinates or else the offset field. NaN where a killed trace has neither."""
    where = lead.delivery.positions[lead.traces[traces]]
    stated = np.where(lead.killed[traces] & (where.stated == 0), np.nan, np.abs(where.stated))
    return np.where(np.isnan(where.distance), stated if np.isnan(where.distance).all() else np.nan, where.distance)


def cables_and_channels(
    lead: Component, traces: np.ndarray, shot: np.ndarray, settings: SegySettings
) -> tuple[np.ndarray, np.ndarray] | None:
    """The cable of each of these traces, from 0, and its channel as if each cable counted anew. None if unclear."""
    channel = lead.delivery[settings.sort[0]][lead.traces[traces]].astype(np.int64)
    if settings.cable:
        cable = labelled(lead.delivery[settings.cable][lead.traces[traces]])
    elif not repeats(shot, channel):
        cable = _breaks(channel, distances(lead, traces))
    elif (restarts := _restarts(shot, channel)) is not None:
        cable = restarts
    else:
        return None
    if labelled(channel, cable).max() == labelled(channel).max():  # each number is on one cable, so they count on
        first = np.full(cable.max() + 1, channel.max())
        np.minimum.at(first, cable, channel)
        channel = channel - first[cable] + channel.min()
    return None if repeats(shot, cable, channel) else (cable, channel)


def arrange_streamers(lead: Component, gather: np.ndarray, settings: SegySettings) -> Spread:
    """The table is (shots, channels), or with several cables (cables, shots, channels)."""
    if len(settings.sort) != 1:
        raise ObnshearError("arrange=streamer needs the channel's field, and no other, in sort=")
    traces = numbered_traces(lead, *settings.key, *settings.sort)
    traces = traces[gather[traces] != DEAD]
    if not len(traces) or not (found := cables_and_channels(lead, traces, shot := gather[traces], settings)):
        raise ObnshearError(
            f"{lead.delivery.name}: sort={settings.sort[0]} does not tell a shot's traces apart; name the cable's "
            "field in cable=, or put the sail line before the shot in key="
        )
    cable, (column, axis) = found[0], _places(found[1], "Channel")
    table = empty_table((cable.max() + 1, gather.max() + 1, axis.n), lead, "check key=, sort= and cable=")
    table[cable, shot, column] = traces

    # A missing channel has the offset that it has in the other shots, or else one between its neighbours'.
    offsets = np.full(table.shape, np.nan)
    known = np.isfinite(distances(lead, traces))
    offsets[cable, shot, column] = np.where(
        known, signed_offsets(lead.delivery.positions[lead.traces[traces]], shot)[0], np.nan
    )
    for of_cable in offsets:
        usual = means(of_cable.ravel(), np.tile(np.arange(axis.n), len(of_cable)))
        present = np.flatnonzero(np.isfinite(usual))
        np.copyto(
            of_cable,
            np.interp(np.arange(axis.n), present, usual[present]) if len(present) else 0,
            where=np.isnan(of_cable),
        )
    if axis.n > 1 and (live := table != DEAD).any():
        step, origin = np.polynomial.polynomial.polyfit(np.arange(axis.n), offsets.mean((0, 1)), 1)[::-1]
        if abs(step) > 1e-3 and np.abs(offsets - origin - step * np.arange(axis.n))[live].max() < abs(step) / 2:
            axis = Axis(axis.n, round(float(origin), 4) + 0.0, round(float(step), 6), "Offset", "m")

    above = Axis(table.shape[1], 1.0, 1.0, "Shot"), Axis(len(table), 1.0, 1.0, "Cable")
    gathers, lone = np.tile(np.arange(table.shape[1]), len(table)), 0 if len(table) == 1 else np.s_[:]
    return Spread(table[lone], offsets[lone], axis, above=above[: 1 + (len(table) > 1)], gathers=gathers)
