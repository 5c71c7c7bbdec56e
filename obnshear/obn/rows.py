"""One row of shots at a time, into the windows of time in which the components are compared, and back."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from obnshear.device import masked, to_array, to_tensor
from obnshear.obn.gather import Fetched, ReceiverGather
from obnshear.obn.geometry import Indices, Rows
from obnshear.obn.model import NodeModel
from obnshear.obn.neighbour import Neighbour
from obnshear.obn.operators.flattening import Flattening
from obnshear.screening.flaws import Mask
from obnshear.traces import Array, rms
from obnshear.transforms.fourier import irfft
from obnshear.transforms.smooth import fade
from obnshear.transforms.tilefk import TimeWindows

_WINDOW_SECONDS, _SCALED_TRACES = 0.256, 64
_LOWEST_HZ, _ROLL_OFF, _ROOM = 1.5, 0.1, 8

GHOSTS = ["ghost", "antighost"]
"""P a trip to the sea surface later, and a trip earlier."""


@dataclass(frozen=True)
class _Read:
    """Some shots of one line, their `places` in a row, where all is `sound`, and where Z is."""

    rows: Rows
    places: Indices
    fetched: Fetched
    sound: Mask
    z_sound: Mask
    beside: list[Array]
    """Each neighbour's Z and P."""


@dataclass(frozen=True)
class _Piece:
    """What takes those shots back from the row, and what the gather's stages have `removed` from them."""

    rows: Rows
    places: Indices
    sound: Mask
    flattening: Flattening
    removed: Tensor | None


@dataclass(frozen=True)
class Row:
    """Complex (components, columns, window, frequency), the pieces that it is made of, and the noise `found` so far.

    Each neighbour's Z and P follow the named components.
    """

    data: Tensor
    pieces: list[_Piece]
    found: Tensor


class RowFrame:
    """Of the components with these `names`, where Z and P are both sound. P is given Z's response, if that is known.

    Each sensor is brought to about unit size. Anything else that is named shares Z's scale. `beside` has each
    neighbour, and its trace for each of the gather's.
    """

    def __init__(
        self,
        gather: ReceiverGather,
        model: NodeModel,
        names: list[str],
        beside: Sequence[tuple[Neighbour, Indices]],
        is_flat: bool,
    ) -> None:
        self._gather, self._model, self._names, self._beside, self.is_flat = gather, model, names, beside, is_flat
        self._device, self._usable, self.rays = gather.device, gather.usable("z", "p"), gather.rays(model)
        nearest, sensors = np.sort(gather.nearest_traces(_SCALED_TRACES, "z", "p")), gather.raw.keys() & set("zpxy")
        sizes = {name: rms(gather.gathered(nearest, gather.raw[name])) / gather.scales[name] for name in sensors}
        self.sizes = {name: sizes.get(name, sizes["z"]) or 1.0 for name in names if name not in GHOSTS}
        self._direct = gather.spread.direct_times(self.rays)
        self.length = 2 * next_fast_len(gather.shape[2] // (2 * gather.band.step) + _ROOM, True)
        self._windows = TimeWindows(self.length, gather.band, _WINDOW_SECONDS, self._device)
        self.hertz = self._windows.hertz
        self.window_seconds = 1 / float(self.hertz[1])

    def after_direct_wave(self, traces: Indices) -> slice:
        """The time windows in which these traces hold anything. Far from the node they are few."""
        hop, seconds = self.window_seconds / 2, self.length * self._gather.band.dt
        silent = int(np.clip(self._direct.flat[traces[traces >= 0]].min(), 0, seconds) / hop) - 1
        return slice(None) if silent < 1 else slice(-silent) if self.is_flat else slice(silent, None)

    def _sound(self, rows: Rows) -> Mask:
        """A flawed horizontal would pass for shear, and its leak is still in Z."""
        horizontals = [name for name in "xy" if name in self._names]
        whole = self._gather.sound_samples(rows, "z", "p")
        whole = whole & self._gather.unflawed(rows, *horizontals) if horizontals else whole
        return whole & self._usable[rows][:, None]

    @functools.cached_property
    def _filters(self) -> Tensor:
        """(components and neighbours, frequency): the band; for P, Z's response; and for a neighbour, this clock.

        The lowest frequencies are left alone. There the source's near field makes Z far stronger than P.
        """
        band, model = self._gather.band, self._model
        hertz = torch.fft.rfftfreq(self.length, band.dt)
        passed = fade((hertz - _LOWEST_HZ) / (2 * _LOWEST_HZ)) * fade((1 - hertz / band.top) / _ROLL_OFF)
        response = model.response(hertz.numpy()) / model.mid_band_gain if model.knows("calibration") else 1
        factors = [torch.as_tensor(response if name == "p" else 1) for name in self.sizes]
        factors += [torch.exp(2j * torch.pi * hertz * (each.time_zero - model.time_zero)) for each, _ in self._beside]
        return torch.stack([(passed * each).to(torch.complex64) for each in factors]).to(self._device) / band.step

    def read(self, traces: Indices) -> list[_Read]:
        """On the host. `traces` is a row of the grid."""
        gather = self._gather

        def read(rows: Rows, places: Indices) -> _Read:
            beside = [each.read(matched[gather.numbered(rows)]) for each, matched in self._beside]
            sound = self._sound(rows), gather.sound_samples(rows, "z")
            return _Read(rows, places, gather.fetch(rows, [*self.sizes]), *sound, beside)

        return [read(*each) for each in gather.in_blocks(traces)]

    def _flattened(self, read: _Read) -> tuple[Tensor, _Piece]:
        gather, device, band, filters = self._gather, self._device, self._gather.band, iter(self._filters)
        components, traces = gather.stepped(read.fetched), gather.numbered(read.rows)
        live = torch.from_numpy(read.sound[:, :: band.step]).to(device)

        def in_band(data: Tensor, passed: Tensor) -> Tensor:
            spectra = torch.fft.rfft(data, self.length * band.step)[..., : len(passed)]
            return irfft(spectra * passed)[..., : live.shape[1]]

        data = {
            name: in_band(masked(components[name], read.sound), next(filters) / size)
            for name, size in self.sizes.items()
        }
        if GHOSTS[0] in self._names:
            data |= zip(GHOSTS, gather.spread.rough_ghosts(traces, data["p"], band.dt, self.rays), strict=True)
        beside = (each for pair in read.beside for each in in_band(to_tensor(pair, device), next(filters)))
        direct = to_tensor(self._direct.flat[traces], device)
        flattening = Flattening(live, self.length, band, self.rays, direct, self.is_flat)
        removed = masked(components["recorded"] - components["z"], read.z_sound) if gather.is_changed else None
        flat = torch.stack([flattening.forward(each) for each in (*map(data.__getitem__, self._names), *beside)])
        return flat, _Piece(read.rows, read.places, read.sound, flattening, removed)

    def transformed(self, read: list[_Read], columns: int, frequencies: int | None = None) -> Row:
        data = torch.zeros(len(self._names) + 2 * len(self._beside), columns, self.length, device=self._device)
        pieces = []
        for each in read:
            data[:, each.places], piece = self._flattened(each)
            pieces.append(piece)
        data = self._windows.forward(data, frequencies)
        return Row(data, pieces, torch.zeros_like(data[0]))

    def noise(self, row: Row, unwritten: Mask) -> list[tuple[Rows, Array]]:
        """What was found in the row; and on the gather's `unwritten` shots, what its stages remove."""

        def on_shots(piece: _Piece) -> Array:
            found = piece.flattening.inverse(self._windows.inverse(row.found[piece.places]))
            found = masked(self._gather.band.up(found, self._gather.shape[2]), piece.sound) * self.sizes["z"]
            found = found if piece.removed is None else found + masked(piece.removed, unwritten[piece.rows][:, None])
            return to_array(found, self._gather.scales["z"])

        return [(piece.rows, on_shots(piece)) for piece in row.pieces]
