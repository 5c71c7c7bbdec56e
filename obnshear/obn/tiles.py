"""A gather as overlapping tiles of shots, each in a local Fourier frame over time and both directions.

Shots are binned and not interpolated: a row of the grid is a line, and a column a place along the lines. A stagger,
wander, gap or infill line then distorts every component alike, so they can still be compared. A line is one row.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from obnshear.device import masked, side_by_side, streamed, to_array, to_tensor
from obnshear.obn.gather import Fetched, ReceiverGather
from obnshear.obn.geometry import Indices, Rows
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.flattening import Flattening, tile_sines
from obnshear.progress import track
from obnshear.screening.flaws import Mask
from obnshear.threads import behind
from obnshear.traces import Array, rms
from obnshear.transforms.fourier import irfft
from obnshear.transforms.patches import Patcher
from obnshear.transforms.smooth import fade
from obnshear.transforms.tilefk import TimeWindows, level_ratio, to_shots, to_wavenumbers
from obnshear.volume import Volume

_TILE_METRES, _FEWEST_SHOTS, _MOST_SHOTS, _LINE_SHOTS = 600.0, 8, 24, 32
_WINDOW_SECONDS = 0.256
_SAMPLED_VALUES, _SCALED_TRACES = 2**21, 64
_LOWEST_HZ, _ROLL_OFF, _ROOM = 1.5, 0.1, 8
_NEAR_METRES = 1000.0

GHOSTS = ["ghost", "antighost"]
"""P a trip to the sea surface later, and a trip earlier."""
Spectra = dict[str, Tensor]
"""One tile's coefficients by name, and under "sine" that of each one's angle from the vertical."""
Tile = tuple[slice, slice, tuple[Tensor, Tensor]]
"""Rows, columns and the taper along each."""
_Strip = tuple[slice, list[Tile]]
"""Some columns, and the tiles within them."""


def with_ghosts(names: list[str], model: NodeModel) -> list[str]:
    """They need the water depth."""
    return names + GHOSTS * model.knows("water_depth")


@dataclass(frozen=True)
class _Read:
    """Some shots of one line, their `places` in a row, where all is `sound`, and where Z is."""

    rows: Rows
    places: Indices
    fetched: Fetched
    sound: Mask
    z_sound: Mask


@dataclass(frozen=True)
class _Piece:
    """What takes those shots back from the row, and what the gather's stages have `removed` from them."""

    rows: Rows
    places: Indices
    sound: Mask
    flattening: Flattening
    removed: Tensor | None


@dataclass(frozen=True)
class _Row:
    """Complex (components, columns, window, frequency), the pieces that it is made of, and the noise `found` so far."""

    data: Tensor
    pieces: list[_Piece]
    found: Tensor


class Tiles:
    """Of the components with these `names`, where Z and P are both sound. P is given Z's response, if that is known.

    Each sensor is brought to about unit size. Anything else that is named shares Z's scale.
    """

    def __init__(self, gather: ReceiverGather, model: NodeModel, names: list[str]) -> None:
        self._gather, self._model, self._names, self._device = gather, model, names, gather.device
        self._rays, self._usable = gather.rays(model), gather.usable("z", "p")
        nearest, sensors = np.sort(gather.nearest_traces(_SCALED_TRACES, "z", "p")), gather.raw.keys() & set("zpxy")
        sizes = {name: rms(gather.gathered(nearest, gather.raw[name])) / gather.scales[name] for name in sensors}
        self._sizes = {name: sizes.get(name, sizes["z"]) or 1.0 for name in names if name not in GHOSTS}

        self._grid, self._spacing = gather.spread.grid(self._usable, _MOST_SHOTS)
        # Along one line there is nothing to gain from flattening, and the kink at the apex would spread every wave.
        self._direct, self._is_flat = gather.spread.direct_times(self._rays), len(self._grid) > 1
        size = np.round(_TILE_METRES / self._spacing).clip(_FEWEST_SHOTS, _MOST_SHOTS).astype(int).tolist()
        # Tiles overlap by a quarter, which costs 0.2 dB and is less than half the work of overlapping by half.
        size, hop = (size, 0.75) if len(self._grid) > 1 else ([1, _LINE_SHOTS], 0.5)
        self._patcher = Patcher(self._grid.shape, size, [int(hop * each) for each in size])
        self._length = 2 * next_fast_len(gather.shape[2] // (2 * gather.band.step) + _ROOM, True)
        self._frame = TimeWindows(self._length, gather.band, _WINDOW_SECONDS, self._device)

    @property
    def hertz(self) -> Tensor:
        return self._frame.hertz.to(self._device)

    @property
    def window_seconds(self) -> float:
        return 1 / float(self._frame.hertz[1])

    @property
    def calibrated_ratio(self) -> float:
        """What brings P to Z's scale, by the model."""
        return self._model.mid_band_gain * self._gather.units * self._sizes["p"] / self._sizes["z"]

    def _sines(self, traces: Indices, frequencies: int) -> Tensor:
        """Of the tile of these `traces`."""
        offsets = np.ma.masked_array(self._gather.spread.offset.flat[traces], (traces < 0) | ~self._usable.flat[traces])
        hertz = self._frame.hertz[:frequencies]
        return tile_sines(offsets, self._spacing, hertz, self._rays, self._is_flat).to(self._device)

    # From the gather to the tiles.

    def _sound(self, rows: Rows) -> np.ndarray:
        """A flawed horizontal would pass for shear, and its leak is still in Z."""
        horizontals = [name for name in "xy" if name in self._names]
        whole = self._gather.sound_samples(rows, "z", "p")
        whole = whole & self._gather.unflawed(rows, *horizontals) if horizontals else whole
        return whole & self._usable[rows][:, None]

    @functools.cached_property
    def _filters(self) -> Tensor:
        """(components, 1, frequency): the band; and for P, Z's response.

        The lowest frequencies are left alone. There the source's near field makes Z far stronger than P.
        """
        band, model = self._gather.band, self._model
        hertz = torch.fft.rfftfreq(self._length, band.dt)
        passed = fade((hertz - _LOWEST_HZ) / (2 * _LOWEST_HZ)) * fade((1 - hertz / band.top) / _ROLL_OFF)
        response = model.response(hertz.numpy()) / model.mid_band_gain if model.knows("calibration") else 1
        filters = [passed * torch.as_tensor(response if name == "p" else 1) for name in self._sizes]
        return torch.stack([each.to(torch.complex64) for each in filters])[:, None].to(self._device) / band.step

    def _read(self, row: int, columns: slice) -> list[_Read]:
        gather = self._gather
        return [
            _Read(rows, places, gather.fetch(rows, [*self._sizes]), self._sound(rows), gather.sound_samples(rows, "z"))
            for rows, places in gather.in_blocks(self._grid[row, columns])
        ]

    def _flattened(self, read: _Read) -> tuple[Tensor, _Piece]:
        gather, device, band = self._gather, self._device, self._gather.band
        components, traces, data = gather.stepped(read.fetched), gather.numbered(read.rows), {}
        live = torch.from_numpy(read.sound[:, :: band.step]).to(device)
        padded = torch.zeros(len(live), self._length * band.step, device=device)
        for (name, size), passed in zip(self._sizes.items(), self._filters, strict=True):
            torch.div(masked(components[name], read.sound), size, out=padded[:, : gather.shape[2]])
            data[name] = irfft(torch.fft.rfft(padded)[:, : passed.shape[1]] * passed)[:, : live.shape[1]]
        if GHOSTS[0] in self._names:
            data |= zip(GHOSTS, gather.spread.rough_ghosts(traces, data["p"], band.dt, self._rays), strict=True)
        flattening = Flattening(
            live, self._length, band, self._rays, to_tensor(self._direct.flat[traces], device), self._is_flat
        )
        removed = masked(components["recorded"] - components["z"], read.z_sound) if gather.is_changed else None
        flat = torch.stack([flattening.forward(data[name]) for name in self._names])
        return flat, _Piece(read.rows, read.places, read.sound, flattening, removed)

    def _transformed(self, read: list[_Read], columns: slice, frequencies: int | None = None) -> _Row:
        data = torch.zeros(len(self._names), columns.stop - columns.start, self._length, device=self._device)
        pieces = []
        for each in read:
            data[:, each.places], piece = self._flattened(each)
            pieces.append(piece)
        data = self._frame.forward(data, frequencies)
        return _Row(data, pieces, torch.zeros_like(data[0]))

    def _strips(self, tiles: Iterable[Tile]) -> Iterator[_Strip]:
        """Tiles whose columns overlap are read together, as far as a block holds them. So no line is held whole."""
        first, last, held = 0, 0, list[Tile]()
        for columns, group in itertools.groupby(sorted(tiles, key=lambda tile: tile[1].start), lambda tile: tile[1]):
            if held and (columns.start >= last or columns.stop - first > self._gather.block_width + _LINE_SHOTS):
                yield slice(first, last), held
                held = []
            first, last = first if held else columns.start, columns.stop
            held += [(rows, slice(columns.start - first, last - first), tapers) for rows, _, tapers in group]
        yield slice(first, last), held

    def _spectra(self, rows: list[Tensor], tapers: tuple[Tensor, Tensor], traces: Indices) -> Spectra:
        return {"sine": self._sines(traces, rows[0].shape[-1])} | {
            name: to_wavenumbers(torch.stack([each[number] for each in rows]), tapers)
            for number, name in enumerate(self._names)
        }

    @functools.cached_property
    def _tiles(self) -> list[Tile]:
        """Row by row, without those that are empty."""
        live = (self._grid >= 0) & self._usable.flat[self._grid]
        across, along = (axis.windows(self._device) for axis in self._patcher.axes)
        return [(rows, columns, (a, b)) for rows, a in across for columns, b in along if live[rows, columns].any()]

    @functools.cached_property
    def _sampled(self) -> list[tuple[float, Tile]]:
        """A bounded number of tiles with their offsets, from near to far. More are near, as most of the energy is."""
        offset = np.where(self._grid >= 0, self._gather.spread.offset.flat[self._grid], np.nan)
        tiles = sorted(((float(np.nanmean(offset[each[:2]])), each) for each in self._tiles), key=lambda each: each[0])
        count = min(len(tiles), max(2, _SAMPLED_VALUES // int(np.prod(self._patcher.window) * self._length)))
        return [tiles[number + (len(tiles) - count) * number**2 // count**2] for number in range(count)]

    @property
    def near(self) -> slice:
        """That part of the sample. Further out the waves graze, so Z is weak beside P and the ghosts are less sure."""
        return slice(sum(offset < self._sampled[0][0] + _NEAR_METRES for offset, _ in self._sampled))

    def z_over_p(self, sample: list[Spectra]) -> Tensor:
        """Their usual ratio of amplitudes at each frequency."""
        return level_ratio(*([each[name] for each in sample[self.near]] for name in "zp")).sqrt()

    def sample(self) -> list[Spectra]:
        """Of the tiles to learn from, from near to far."""

        def of_strip(strip: _Strip) -> dict[tuple[int, int], Spectra]:
            columns, tiles = strip
            band = range(tiles[0][0].start, tiles[0][0].stop)
            rows = [self._transformed(self._read(row, columns), columns).data for row in band]
            traces = self._grid[tiles[0][0], columns]
            return {
                (band.start, columns.start + part.start): self._spectra(
                    [row[:, part] for row in rows], tapers, traces[:, part]
                )
                for _, part, tapers in tiles
            }

        chosen = [tile for _, tile in self._sampled]
        strips = [strip for _, tiles in _in_bands(chosen) for strip in self._strips(tiles)]
        found = {key: each for part in side_by_side(of_strip, strips, self._device) for key, each in part.items()}
        return [found[rows.start, columns.start] for rows, columns, _ in chosen]

    # And back.

    def write(self, noise: Volume, method: Callable[[Spectra], Tensor], frequencies: int | None = None) -> None:
        """To a volume of zeros: what the gather's stages remove, and then what `method` finds in each tile's Z.

        It is given that many of the lowest frequencies.
        """
        unwritten = np.ones(self._usable.shape, bool)
        for strip in self._strips(self._tiles):
            self._write_strip(strip, noise, unwritten, method, frequencies)
        self._gather.write_removed(noise, unwritten)

    def _after_direct_wave(self, traces: Indices) -> slice:
        """The time windows in which these traces hold anything. Far from the node they are few."""
        hop, seconds = self.window_seconds / 2, self._length * self._gather.band.dt
        silent = int(np.clip(self._direct.flat[traces[traces >= 0]].min(), 0, seconds) / hop) - 1
        return slice(None) if silent < 1 else slice(-silent) if self._is_flat else slice(silent, None)

    def _write_strip(
        self,
        strip: _Strip,
        noise: Volume,
        unwritten: Mask,
        method: Callable[[Spectra], Tensor],
        frequencies: int | None,
    ) -> None:
        """One band of rows is held at a time. Strips overlap, so the stages' noise goes only on `unwritten` shots."""
        columns, bands, held = strip[0], _in_bands(strip[1]), dict[int, _Row]()

        def found_in(tile: Tile) -> tuple[slice, Tensor]:
            rows, part, tapers = tile
            windows = self._after_direct_wave(traces := self._grid[rows, columns][:, part])
            band = [held[row].data[:, part, windows] for row in range(rows.start, rows.stop)]
            return windows, to_shots(method(self._spectra(band, tapers, traces)), tapers)

        def on_shots(row: _Row) -> list[tuple[Rows, Array]]:
            return [(piece.rows, self._noise(row, piece, unwritten[piece.rows][:, None])) for piece in row.pieces]

        def add(found: list[tuple[Rows, Array]]) -> None:
            for rows, samples in found:
                noise[rows] += samples
                unwritten[rows] = False

        def write(rows: Iterable[int]) -> None:
            behind(add, side_by_side(on_shots, [held.pop(row) for row in rows], self._device))

        read = functools.partial(self._read, columns=columns)
        transformed = functools.partial(self._transformed, columns=columns, frequencies=frequencies)
        for band, tiles in track(bands, len(bands), "bands of lines"):
            write(held.keys() - band)
            new = band - held.keys()
            held.update(zip(new, streamed(read, transformed, new, self._device), strict=True))
            for (_, part, _), (windows, found) in zip(tiles, side_by_side(found_in, tiles, self._device), strict=True):
                for row, each in zip(band, found, strict=True):
                    held[row].found[part, windows] += each
        write(list(held))

    def _noise(self, row: _Row, piece: _Piece, unwritten: Mask) -> Array:
        found = piece.flattening.inverse(self._frame.inverse(row.found[piece.places]))
        found = masked(self._gather.band.up(found, self._gather.shape[2]), piece.sound) * self._sizes["z"]
        found = found if piece.removed is None else found + masked(piece.removed, unwritten)
        return to_array(found, self._gather.scales["z"])


def _in_bands(tiles: list[Tile]) -> list[tuple[range, list[Tile]]]:
    bands = itertools.groupby(sorted(tiles, key=lambda tile: tile[0].start), lambda tile: tile[0])
    return [(range(rows.start, rows.stop), list(group)) for rows, group in bands]
