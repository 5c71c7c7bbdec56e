"""The shots as the node sees them. Each kind knows more than the one before, and nothing else asks which it has."""

from obnshear.obn import policy
from obnshear.obn.geometry import Geometry
from obnshear.obn.spread.bare import BareTraces
from obnshear.obn.spread.shotcarpet import ShotCarpet
from obnshear.obn.spread.shotline import ShotLine
from obnshear.screening.flaws import Mask

Spread = BareTraces


def choose_spread(positions: Geometry | None, dx: float | None, usable: Mask) -> Spread:
    """For shots that are `usable`, at known `positions` or else `dx` apart."""
    if positions is None:
        return BareTraces(usable.shape[1], dx)
    is_carpet = usable.any(1).sum() >= policy.CARPET_LINES and usable.sum() >= policy.CARPET_TRACES
    return (ShotCarpet if is_carpet else ShotLine)(positions, usable)
