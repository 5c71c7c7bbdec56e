"""The part of a gather from which its node is measured."""

import numpy as np

from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.traces import check_finite


def nearest_part(gather: ReceiverGather, count: int, seconds: float) -> ReceiverGather:
    """The first `seconds` of about `count` live shots that the headers put nearest the node.

    Only those are read and screened, so the cost does not depend on the gather's size.
    """
    if not gather.headers:
        return gather
    samples = min(gather.shape[2], max(1, round(seconds / gather.dt)))
    order, live = gather.headers.offset.argsort(None, kind="stable"), np.zeros(gather.shape[:2], bool)
    for first in range(0, len(order), count):
        for (line, shots), _ in gather.in_blocks(np.sort(order[first : first + count])):
            live[line, shots] = gather.raw["z"][line, shots, :samples].any(1)
        if live.sum() >= count // 2:
            break
    lines = np.flatnonzero(live.any(1)) if live.any() else np.zeros(1, np.intp)
    shape = len(lines), max(1, live.sum(1).max())
    raw, places = {name: np.zeros((*shape, samples), np.float32) for name in gather.raw}, np.zeros((2, *shape))
    for row, line in enumerate(lines.tolist()):
        shots = np.flatnonzero(live[line])
        places[:, row, : len(shots)] = gather.headers.sx[line, shots], gather.headers.sy[line, shots]
        for name, each in raw.items():
            each[row, : len(shots)] = gather.raw[name][line, shots, :samples]
            check_finite(f"{name.upper()}, the nearest shots of line {line + 1}", each[row])
    return ReceiverGather(raw, gather.dt, Geometry(*places), start=gather.start).on(gather.device)
