"""How much two arrays depend on one another. An undefined measure is NaN."""

import math

import numpy as np

from obnshear.traces import Array, rms

_INFORMATION_BINS = 64


def correlation(a: Array, b: Array) -> float:
    if not (np.ptp(a) and np.ptp(b)):
        return math.nan
    return float(np.corrcoef(a.ravel() / rms(a), b.ravel() / rms(b))[0, 1])


def mutual_information(a: Array, b: Array) -> float:
    """In nats, from a 64 by 64 histogram: equation 13 of Cong et al."""
    joint = np.histogram2d(a.ravel().astype(float), b.ravel().astype(float), _INFORMATION_BINS)[0] / a.size
    apart, seen = np.outer(joint.sum(1), joint.sum(0)), joint > 0
    return float(np.sum(joint[seen] * np.log(joint[seen] / apart[seen])))
