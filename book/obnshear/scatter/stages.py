"""sfobnsub stopped before its mask, which no parameter does, to show what that stage contributes."""

from unittest import mock

from obnshear import subtract
from obnshear.io.header import Axis, Header
from obnshear.obn.noise.mask.masking import Mask
from obnshear.traces import Array


def without_mask(z: Array, header: Header, p: Array, x: Array, y: Array, *positions: Array) -> tuple[Array, list[Axis]]:
    where = dict(zip(("sx", "sy"), positions, strict=True)) if positions else {"dx": header.axis(2).d}
    with mock.patch.object(Mask, "noise", lambda _, tile, strength: 0 * tile["z"]):
        signal = subtract(z, dt=header.dt, p=p, x=x, y=y, **where).signal
    return signal, [header.axis(number) for number in (1, 2, 3)]
