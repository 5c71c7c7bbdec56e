"""What stats= measures of a processed node or gather. Its pictures are of the nearest shots."""

import math
from typing import Any

import numpy as np
import torch

from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.qc.guided import by_hydrophone
from obnshear.qc.receiverline import at_offset, near_stack
from obnshear.report.packing import OFFSETS, pack
from obnshear.screening.flaws import Mask
from obnshear.screening.swaps import NEAREST_TRACES, swap_warning
from obnshear.traces import Array, rms
from obnshear.volume import Difference, Volume

_NEAR_LINES, _NEAR_SHOTS, _NEAR_SECONDS = 9, 96, 8.0
_PICTURE_SAMPLES, _PICTURE_DT = 512, 0.008
_LATTICES = 250.0, 1000.0, 4000.0
_SPECTRUM_POINTS = 96


def _nearest(geometry: Geometry) -> list[tuple[int, slice]]:
    """The middles of the nearest lines, in the order of the file."""
    shots = geometry.sx.shape[1]
    lines = np.sort(geometry.offset.min(1).argsort(kind="stable")[:_NEAR_LINES])
    firsts = (geometry.offset.argmin(1) - _NEAR_SHOTS // 2).clip(0, max(shots - _NEAR_SHOTS, 0))
    return [(line, slice(firsts[line], firsts[line] + _NEAR_SHOTS)) for line in lines.tolist()]


def _for_display(traces: Array, dt: float) -> tuple[Array, float]:
    """Coarser, without a bias, and after a t-gain; and its interval."""
    step = max(1, min(round(_PICTURE_DT / dt), -(-traces.shape[-1] // _PICTURE_SAMPLES)))
    count = min(traces.shape[-1] // step, _PICTURE_SAMPLES)
    coarse = traces[..., : count * step].reshape(*traces.shape[:-1], count, step).mean(-1, dtype=float)
    return (coarse - coarse.mean(-1, keepdims=True)) * (np.arange(count) + 0.5) * step * dt, step * dt


def _clip(data: Array) -> float:
    return float(np.percentile(np.abs(data[data != 0]), 98)) if data.any() else 1.0


def _pictures(before: Array, noise: Array, dt: float) -> dict[str, Any]:
    """Of one line: Z before and after and their difference at one clip, and their spectra in dB."""
    versions = np.stack([before, before - noise, noise])
    shown, interval = _for_display(versions, dt)
    gained = np.diff(versions.astype(float), prepend=versions[..., :1]).cumsum(-1) * np.arange(before.shape[1])
    power = np.square(np.abs(np.fft.rfft(gained * np.hanning(before.shape[1] + 2)[1:-1] ** 0.25))).mean(1)
    bands = np.array([each.mean(1) for each in np.array_split(power, min(_SPECTRUM_POINTS, power.shape[1]), 1)]).T
    spectra = 10 * np.log10(bands / (bands.max() or 1) + 1e-10)
    return {
        "dt": interval,
        "line": pack(shown, _clip(shown[0])),
        "nyquist": 0.5 / dt,
        "spectra": spectra.round(1).tolist(),
    }


def _one_trace(before: Array, noise: Array, dt: float) -> dict[str, Any]:
    """Z after, and the difference."""
    pair = _for_display(np.stack([before - noise, noise]), dt)[0]
    return pack(pair, 2 * max(_clip(pair[0]), _clip(pair.sum(0))))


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
        found["stack_p"] = pack(each, 2 * _clip(each))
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


def measure(
    gather: ReceiverGather, noise: Volume, model: NodeModel, place: complex, device: torch.device
) -> dict[str, Any]:
    """Of a gather as it came, and the `noise` that was taken from its Z."""
    components, dt, geometry = gather.raw, gather.dt, gather.headers
    z = components["z"]
    live, energies = np.zeros(z.shape[:2], bool), np.zeros(2)
    for line in range(z.shape[0]):
        live[line] = (section := z[line]).any(1)
        energies += np.square([rms(section), rms(noise[line])])
    record: dict[str, Any] = {"traces": int(live.sum()), "removed": 100 * energies[1] / (energies[0] or 1)}
    if not live.any():
        return record | {"dead": "Z"}

    # The shots near the node.
    geometry, times = geometry and geometry.checked(live), slice(round(_NEAR_SECONDS / dt))
    blocks = _nearest(geometry) if geometry else [(0, slice(None))]
    near = {name: np.stack([each[(*at, times)] for at in blocks]) for name, each in {**components, "n": noise}.items()}
    removed = near.pop("n")
    if geometry:
        distance = np.stack([geometry.offset[at] for at in blocks])
    else:  # the first arrival is the strongest, and comes first on the nearest trace
        distance = np.where(live, np.abs(near["z"]).argmax(2), np.inf)
    nearest = np.unravel_index(distance.argsort(None, kind="stable")[:NEAREST_TRACES], distance.shape)

    record["dead"] = " and ".join(name.upper() for name, each in near.items() if not np.ptp(each, axis=2).any())
    record["swapped"] = swap_warning({name: each[nearest] for name, each in near.items()}, dt)
    if "p" in near and "P" not in record["dead"]:
        versions = {"z": Difference(z, noise), "input": z, "p": components["p"]}
        record |= by_hydrophone(ReceiverGather(versions, dt, geometry, gather.dx, gather.start), model, device)

    first = max(0, min(nearest[1][0] - _NEAR_SHOTS // 2, distance.shape[1] - _NEAR_SHOTS))
    shown = nearest[0][0], slice(first, first + _NEAR_SHOTS)
    record["pictures"] = _pictures(near["z"][shown], removed[shown], dt)
    record["pictures"]["start"] = gather.start
    if geometry:
        along = np.where(live, geometry.layout(live).along, np.nan)[blocks[shown[0]]][shown[1]]
        record["pictures"]["offsets"] = [each if math.isfinite(each) else None for each in along.round(1).tolist()]
        record["sections"] = _sections(gather, noise, geometry, live)
    record["shots"] = {
        name: _one_trace(z[line, shot, :], noise[line, shot, :], dt)
        for name, (line, shot) in _shared_shots(geometry, place, z.shape).items()
    }
    return {key: value for key, value in record.items() if not isinstance(value, float) or math.isfinite(value)}
