"""The shots as the node sees them. Each kind knows more than the one before, and nothing else asks which it has."""

from collections.abc import Callable

from obnshear.obn import policy
from obnshear.obn.geometry import Geometry
from obnshear.obn.spread.bare import BareTraces
from obnshear.obn.spread.shotcarpet import ShotCarpet
from obnshear.obn.spread.shotline import ShotLine
from obnshear.screening.flaws import Mask
from obnshear.traces import Array

Spread = BareTraces


def choose_spread(positions: Geometry | None, dx: float | None, usable: Mask, onsets: Callable[[], Array]) -> Spread:
    """For shots that are `usable`, at known `positions` or else `dx` apart with first arrivals at those `onsets`."""
    if positions is None:
        return BareTraces(onsets(), dx)
    is_carpet = usable.any(1).sum() >= policy.CARPET_LINES and usable.sum() >= policy.CARPET_TRACES
    return (ShotCarpet if is_carpet else ShotLine)(positions, usable)
