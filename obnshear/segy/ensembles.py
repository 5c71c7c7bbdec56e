"""Which gather each trace belongs to, and which traces of two components belong together."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from obnshear.errors import ObnshearError
from obnshear.segy.components import Component, compkey_hint
from obnshear.segy.delivery import DEAD
from obnshear.segy.fields import Field
from obnshear.segy.labels import labelled, means, nearest_known, ranks
from obnshear.segy.settings import SegySettings

_WIDEST = 4  # times wander, across one gather's coordinates
_STILL_METRES = 10.0
SHOT_NUMBERS = {Field.named(name) for name in ("fldr", "ep", "sp")}


def _columns(component: Component, names: Sequence[str], settings: SegySettings) -> tuple[list[np.ndarray], list[int]]:
    """The values of these fields, with coordinates in metres whatever their scalars; and which are coordinates."""
    where, coordinates = component.delivery.positions[component.traces], [*map(Field.named, settings.coordinates)]
    metres = [
        np.where(np.isnan(end), np.nan, part) for end in (where.source, where.receiver) for part in (end.real, end.imag)
    ]
    known = {field: values for field, values in zip(coordinates, metres, strict=True) if np.isfinite(values).any()}
    columns = [known.get(Field.named(name), component.delivery[name][component.traces]) for name in names]
    return columns, [number for number, name in enumerate(names) if Field.named(name) in known]


def _blank(columns: list[np.ndarray], killed: np.ndarray) -> np.ndarray:
    """Traces without these fields: for want of navigation, or because killing them wiped their headers."""
    zero = ~np.any([column != 0 for column in columns], 0)
    return np.any([np.isnan(column) for column in columns], 0) | (killed & zero & ~zero[~killed].any())


def _clusters(exact: np.ndarray, points: np.ndarray, reach: float) -> np.ndarray:
    """Labels for (traces, axes) points. Those with one `exact` label in touching cells of size `reach` share one."""
    cells = np.floor(points / reach)
    labels = labelled(exact, *cells.T)
    first = np.unique(labels, return_index=True)[1]
    pairs = KDTree(np.column_stack([2 * exact[first], cells[first]])).query_pairs(1, np.inf, output_type="ndarray")
    return connected_components(coo_array((np.ones(len(pairs)), pairs.T), (len(first),) * 2), directed=False)[1][labels]


class Gathers:
    """Those of the leading component, in order of their keys. `of_trace` is DEAD for a trace that has none."""

    def __init__(self, lead: Component, key: Sequence[str], settings: SegySettings) -> None:
        self._lead, self._key, self._settings, self._reach = lead, key, settings, 1e-3
        self.of_trace, self.keys = np.zeros(len(lead.traces), int), np.zeros((1, 0))
        if key:
            columns, self._coordinates = _columns(lead, key, settings)
            known = ~_blank(columns, lead.killed)
            if not known.any():
                raise ObnshearError(f"{lead.delivery.name}: no trace has all of key={','.join(key)}")
            labels = self._labels([column[known] for column in columns], lead.traces[known])
            self.keys = np.column_stack([means(column[known].astype(float), labels) for column in columns])
            self.of_trace = self._completed(lead, labels, known)

    def _labels(self, columns: list[np.ndarray], traces: np.ndarray) -> np.ndarray:
        labels, wander = labelled(*columns), self._settings.wander
        if not (self._coordinates and wander and labels.any()):
            return labels
        # Coordinates that wander are one gather, unless they are a dense spread: long, or with each shot many times.
        exact = labelled(0 * labels, *(each for number, each in enumerate(columns) if number not in self._coordinates))
        points, where = (
            np.column_stack([columns[number] for number in self._coordinates]),
            self._lead.delivery.positions[traces],
        )
        merged = _clusters(exact, points, wander)
        centres = np.column_stack([means(each, merged) for each in points.T])
        shots = labelled(np.round(where.source), self._lead.delivery["fldr"][traces])
        repeats = (
            ranks(labelled(merged, shots)).astype(bool).mean() - ranks(labelled(labels, shots)).astype(bool).mean()
        )
        if np.abs(points - centres[merged]).max() > _WIDEST * wander or (repeats > 0.25 and shots.any()):
            return labels
        self._reach = 2 * _WIDEST * wander
        return labelled(*(means(column.astype(float), merged)[merged] for column in columns), merged)

    @staticmethod
    def _completed(component: Component, labels: np.ndarray, known: np.ndarray) -> np.ndarray:
        """A trace without a key takes that of its neighbours in the file, if they agree or it is killed anyway."""
        found = np.full(len(known), DEAD)
        found[known] = labels
        before, after = (found[each] for each in nearest_known(known))
        found = np.where((before == after) | component.killed, before, DEAD)
        if lost := int(((found == DEAD) & ~known).sum()):
            component.remark(
                f"{lost} traces have no coordinates to give their gather, and are left out; key= may name other fields"
            )
        return found

    def of_other(self, other: Component) -> np.ndarray:
        """Like `of_trace`, for another component."""
        if not self._key:
            return np.zeros(len(other.traces), int)
        columns, _ = _columns(other, self._key, self._settings)
        if not (known := ~_blank(columns, other.killed)).any():
            return np.full(len(known), DEAD)
        # Any difference of a field that is no coordinate is too far.
        weights = [1 if number in self._coordinates else 2 * self._reach for number in range(len(columns))]
        labels = labelled(*(column[known] for column in columns))
        distinct = np.column_stack(columns)[known][np.unique(labels, return_index=True)[1]]
        distance, nearest = KDTree(self.keys * weights).query(distinct * weights)
        return self._completed(other, np.where(distance <= self._reach, nearest, DEAD)[labels], known)


def sort_columns(component: Component, settings: SegySettings) -> list[np.ndarray]:
    """The values of sort=. A trace without them follows the one before it in the file."""
    columns, _ = _columns(component, settings.sort, settings)
    known = ~_blank(columns, component.killed) if columns else np.zeros(1, bool)
    return [column[nearest_known(known)[0]] for column in columns] if known.any() else columns


def check_repeats(lead: Component, gather: np.ndarray, settings: SegySettings, is_carpet: bool) -> None:
    where, live = lead.delivery.positions[lead.traces], ~lead.killed
    located = live & np.isfinite(where.distance)
    repeats = ranks(labelled(gather[located], np.round(where.source[located], 1), np.round(where.receiver[located], 1)))
    if located.any() and np.mean(repeats > 0) >= 0.45 and (repeats == 0).sum() > 1:
        message = (
            f"each source and receiver have {round(1 / np.mean(repeats == 0))} traces, so the components look mixed; "
            "set compkey= to the field that tells them apart, and trid= to the code of one"
        ) + compkey_hint(lead.delivery, lead.traces[located])
        if is_carpet:
            raise ObnshearError(f"{lead.delivery.name}: {message}")
        lead.remark(message)
    elif not is_carpet and SHOT_NUMBERS & set(map(Field.named, settings.sort)):
        count = np.count_nonzero(ranks(labelled(gather, *sort_columns(lead, settings))[live]))
        if count:
            lead.remark(
                f"{count} shot numbers are repeated within a gather, and stay in file order; put the line or the "
                "component in key=, or give sx= and sy= for whole nodes"
            )


def check_places(lead: Component, gather: np.ndarray, nodes: np.ndarray, settings: SegySettings) -> None:
    """A node lies in one place. `nodes` are the means of their traces' receivers."""
    live = (gather != DEAD) & ~lead.killed
    apart = np.nan_to_num(np.abs(lead.delivery.positions.receiver[lead.traces[live]] - nodes[gather[live]]))
    if len(moved := np.unique(gather[live][apart > max(_STILL_METRES, _WIDEST * settings.wander)])):
        lead.remark(
            f"in {len(moved)} of the {len(nodes)} nodes of key={','.join(settings.key)}, the receiver moves up to "
            f"{apart.max():.0f} m from its mean place; if it was laid again, add {','.join(settings.coordinates[2:])} "
            "to key="
        )


def partners(other: Component, lead: Component, gathers: Gathers, settings: SegySettings) -> np.ndarray:
    """For each of the lead's traces, the other's live trace of the same gather and shot, or DEAD."""
    both, gather = (lead, other), np.concatenate([gathers.of_trace, gathers.of_other(other)])
    sort = [np.concatenate(each) for each in zip(*(sort_columns(each, settings) for each in both), strict=True)]
    where = [each.delivery.positions[each.traces] for each in both]
    places = [np.concatenate([getattr(each, name) for each in where]) for name in ("source", "stated")]

    def paired(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Repeats pair in file order."""
        labels = np.split(labelled(gather, *sort, *columns), [len(lead.traces)])
        _, in_lead, in_other = np.intersect1d(
            *(each * len(gather) + ranks(each) for each in labels), return_indices=True
        )
        placed = gathers.of_trace[in_lead] != DEAD
        return in_lead[placed], in_other[placed]

    def misplaced(in_lead: np.ndarray, in_other: np.ndarray) -> bool:
        ours, theirs, live = where[0][in_lead], where[1][in_other], ~lead.killed[in_lead] & ~other.killed[in_other]
        apart = np.abs(ours.source - theirs.source)
        apart = np.where(
            np.isnan(apart),
            np.abs(np.abs(ours.stated) - np.abs(theirs.stated)) * (ours.stated * theirs.stated != 0),
            apart,
        )
        return bool((apart[live] > 1 + settings.wander).any())

    in_lead, in_other = paired()
    unplaced = not sort and not np.isfinite(places[0]).any() and not places[1].any()
    if misplaced(in_lead, in_other):
        in_lead, in_other = paired(np.round(places[0]), np.where(np.isnan(places[0]), np.abs(places[1]), 0))
    missing, spare = (
        int((~lead.killed).sum() - (~lead.killed[in_lead]).sum()),
        int((~other.killed).sum() - (~other.killed[in_other]).sum()),
    )
    name = other.delivery.name + f", code {other.code}" * (other.code is not None)
    if not len(in_lead) or (unplaced and (missing or spare)):
        raise ObnshearError(f"{name}: no pairing with Z; set key= and sort= to fields that identify a trace")
    if missing or spare:
        code = 1 if other.code is None else other.code
        other.remark(f"of code {code}, {missing} traces are missing and left dead, and {spare} have no Z")
    found = np.full(len(lead.traces), DEAD)
    found[in_lead] = np.where(other.killed, DEAD, other.traces)[in_other]
    return found
