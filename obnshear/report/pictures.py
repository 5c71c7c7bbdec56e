"""The traces that a record keeps for the report's displays. Their number does not grow with the node."""

import math
from typing import Any

import numpy as np

from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.qc.receiverline import at_offset, near_stack
from obnshear.report.packing import OFFSETS, display_clip, pack
from obnshear.screening.flaws import Mask
from obnshear.traces import Array
from obnshear.volume import Volume

_SHOTS, _LONGEST, _PICTURE_SAMPLES, _PICTURE_DT = 96, 8.0, 512, 0.008
_LATTICES = 250.0, 1000.0, 4000.0
_SPECTRUM_POINTS = 96


def _for_display(traces: Array, dt: float) -> tuple[Array, float]:
    """Coarser, without a bias, and after a t-gain; and its interval."""
    step = max(1, min(round(_PICTURE_DT / dt), -(-traces.shape[-1] // _PICTURE_SAMPLES)))
    count = min(traces.shape[-1] // step, _PICTURE_SAMPLES)
    coarse = traces[..., : count * step].reshape(*traces.shape[:-1], count, step).mean(-1, dtype=float)
    return (coarse - coarse.mean(-1, keepdims=True)) * (np.arange(count) + 0.5) * step * dt, step * dt


def _line(before: Array, noise: Array, dt: float) -> dict[str, Any]:
    """Of one line: Z before and after and their difference at one clip, and their spectra in dB."""
    versions = np.stack([before, before - noise, noise])
    shown, interval = _for_display(versions, dt)
    gained = np.diff(versions.astype(float), prepend=versions[..., :1]).cumsum(-1) * np.arange(before.shape[1])
    power = np.square(np.abs(np.fft.rfft(gained * np.hanning(before.shape[1] + 2)[1:-1] ** 0.25))).mean(1)
    bands = np.array([each.mean(1) for each in np.array_split(power, min(_SPECTRUM_POINTS, power.shape[1]), 1)]).T
    spectra = 10 * np.log10(bands / (bands.max() or 1) + 1e-10)
    return {
        "dt": interval,
        "line": pack(shown, display_clip(shown[0])),
        "nyquist": 0.5 / dt,
        "spectra": spectra.round(1).tolist(),
    }


def _one_trace(before: Array, noise: Array, dt: float) -> dict[str, Any]:
    """Z after, and the difference."""
    pair = _for_display(np.stack([before - noise, noise]), dt)[0]
    return pack(pair, 2 * max(display_clip(pair[0]), display_clip(pair.sum(0))))


def _sections(gather: ReceiverGather, noise: Volume, geometry: Geometry, live: Mask) -> dict[str, Any]:
    """This node's traces of the displays along its receiver line."""
    z, dt, found = gather.raw["z"], gather.dt, {}
    for metres in OFFSETS:
        if (trace := at_offset(geometry, live, metres * np.exp(0.3j))) is not None:
            where = *divmod(trace, live.shape[1]), slice(None)
            found[str(metres)] = _one_trace(z[where], noise[where], dt)
    volumes = [z, noise, *([gather.raw["p"]] if "p" in gather.raw else [])]
    before, removed, *pressure = near_stack(volumes, geometry.offset, live, gather.start + dt * np.arange(z.shape[2]))
    for each in (_for_display(each[None], dt)[0] for each in pressure):
        found["stack_p"] = pack(each, 2 * display_clip(each))
    return found | {"stack": _one_trace(before, removed, dt)}


def _shared_shots(geometry: Geometry | None, place: complex, shape: tuple[int, ...]) -> dict[str, tuple[int, int]]:
    """A few shots by name, which the nodes around choose too: those nearest the corners of lattices on the map."""
    if geometry is None or not np.isfinite(place):
        return {"middle": (shape[0] // 2, shape[1] // 2)}
    shots, chosen = place + geometry.sx + 1j * geometry.sy, {}
    for step in _LATTICES:
        first = complex(place.real // step, place.imag // step)
        for corner in step * (first + np.array([0, 1, 1j, 1 + 1j])):
            line, shot = np.unravel_index(np.abs(shots - corner).argmin(), shots.shape)
            chosen[f"{shots[line, shot].real:.0f} {shots[line, shot].imag:.0f}"] = int(line), int(shot)
    return chosen


def pictures(
    gather: ReceiverGather,
    noise: Volume,
    geometry: Geometry | None,
    live: Mask,
    nearest: tuple[int, int],
    place: complex,
) -> dict[str, Any]:
    """`nearest` is the line and the shot over the node, which lies at that `place` on the map."""
    z, dt = gather.raw["z"], gather.dt
    first = max(0, min(nearest[1] - _SHOTS // 2, z.shape[1] - _SHOTS))
    shown = nearest[0], slice(first, first + _SHOTS), slice(round(_LONGEST / dt))
    found = {"pictures": _line(z[shown], noise[shown], dt) | {"start": gather.start}}
    if geometry:
        along = np.where(live, geometry.layout(live).along, np.nan)[shown[:2]]
        found["pictures"]["offsets"] = [each if math.isfinite(each) else None for each in along.round(1).tolist()]
        found["sections"] = _sections(gather, noise, geometry, live)
    shots = _shared_shots(geometry, place, z.shape).items()
    return found | {"shots": {name: _one_trace(z[line, at, :], noise[line, at, :], dt) for name, (line, at) in shots}}
