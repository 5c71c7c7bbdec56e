"""Group the rows of header values."""

import numpy as np


def labelled(*columns: np.ndarray) -> np.ndarray:
    """A number from 0 for each distinct row, in the rows' own order of size. NaN is one value, and the last."""
    labels = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        distinct, codes = np.unique(column, return_inverse=True)
        labels = np.unique(labels * len(distinct) + codes, return_inverse=True)[1] if labels.any() else codes
    return labels


def ranks(labels: np.ndarray) -> np.ndarray:
    """For each label, how many equal ones come before it."""
    order = np.argsort(labels, kind="stable")
    found = np.empty(len(labels), int)
    found[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return found


def groups(labels: np.ndarray) -> list[np.ndarray]:
    """Where each label is, in order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each label, over its values that are not NaN."""
    known, count = np.isfinite(values), labels.max() + 1
    sums = np.zeros(count, np.result_type(values, float))
    np.add.at(sums, labels[known], values[known])
    with np.errstate(invalid="ignore", divide="ignore"):
        return sums / np.bincount(labels[known], minlength=count)


def nearest_known(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each place, the last one that is `known` up to it and the first from it on; past an end, the nearest."""
    places, here = np.flatnonzero(known), np.arange(len(known))
    before, after = np.searchsorted(places, here, "right") - 1, np.searchsorted(places, here)
    return places[before.clip(min=0)], places[after.clip(max=len(places) - 1)]
