"""A gather as overlapping tiles of shots, each in a local Fourier frame over time and both directions.

Shots are binned and not interpolated: a row of the grid is a line, and a column a place along the lines. A stagger,
wander, gap or infill line then distorts every component alike, so they can still be compared. A line is one row.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from obnshear.device import side_by_side, streamed
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Indices, Rows
from obnshear.obn.model import NodeModel
from obnshear.obn.neighbour import Neighbour
from obnshear.obn.operators.flattening import tile_sines
from obnshear.obn.rows import GHOSTS, Row, RowFrame
from obnshear.progress import track
from obnshear.screening.flaws import Mask
from obnshear.threads import behind
from obnshear.traces import Array
from obnshear.transforms.patches import Patcher
from obnshear.transforms.tilefk import level_ratio, to_shots, to_wavenumbers
from obnshear.volume import Volume

_TILE_METRES, _FEWEST_SHOTS, _MOST_SHOTS = 600.0, 8, 24
_LINE_METRES, _LINE_SHOTS = 800.0, (32, 64)
_SAMPLED_VALUES, _NEAR_METRES = 2**21, 1000.0

Spectra = dict[str, Tensor]
"""One tile's coefficients by name, and under "sine" that of each one's angle from the vertical.

"z beside" and "p beside" have those of any neighbours, on a second axis."""
Tile = tuple[slice, slice, tuple[Tensor, Tensor]]
"""Rows, columns and the taper along each."""
_Strip = tuple[slice, list[Tile]]
"""Some columns, and the tiles within them."""


def with_ghosts(names: list[str], model: NodeModel) -> list[str]:
    """They need the water depth."""
    return names + GHOSTS * model.knows("water_depth")


class Tiles:
    """Of the components with these `names`, and of any `neighbours`, as a `RowFrame` gives them."""

    def __init__(
        self, gather: ReceiverGather, model: NodeModel, names: list[str], neighbours: Sequence[Neighbour] = ()
    ) -> None:
        self._gather, self._model, self._names, self._device = gather, model, names, gather.device
        self._usable = gather.usable("z", "p")
        self._grid, self._spacing = gather.spread.grid(self._usable, _MOST_SHOTS)
        points = gather.spread.geometry.points(np.arange(self._usable.size))
        beside = [(each, each.matched(points, self._spacing)) for each in neighbours]
        # Along one line there is nothing to gain from flattening, and the kink at the apex would spread every wave.
        self._frame = RowFrame(gather, model, names, beside, is_flat=len(self._grid) > 1)
        self.hertz, self.window_seconds = self._frame.hertz.to(self._device), self._frame.window_seconds

        size = np.round(_TILE_METRES / self._spacing).clip(_FEWEST_SHOTS, _MOST_SHOTS).astype(int).tolist()
        # Tiles overlap by a quarter, which costs 0.2 dB and is less than half the work of overlapping by half.
        on_line = int(np.clip(2 * round(_LINE_METRES / self._spacing[1] / 2), *_LINE_SHOTS))
        size, hop = (size, 0.75) if len(self._grid) > 1 else ([1, on_line], 0.5)
        self._patcher = Patcher(self._grid.shape, size, [int(hop * each) for each in size])
        self._strip_width = gather.block_width * len(names) // (len(names) + 2 * len(beside)) + max(size)

    @property
    def calibrated_ratio(self) -> float:
        """What brings P to Z's scale, by the model."""
        return self._model.mid_band_gain * self._gather.units * self._frame.sizes["p"] / self._frame.sizes["z"]

    def _sines(self, traces: Indices, frequencies: int) -> Tensor:
        """Of the tile of these `traces`."""
        offsets = np.ma.masked_array(self._gather.spread.offset.flat[traces], (traces < 0) | ~self._usable.flat[traces])
        frame = self._frame
        return tile_sines(offsets, self._spacing, frame.hertz[:frequencies], frame.rays, frame.is_flat).to(self._device)

    # From the gather to the tiles.

    def _strips(self, tiles: Iterable[Tile]) -> Iterator[_Strip]:
        """Tiles whose columns overlap are read together, as far as a block holds them. So no line is held whole."""
        first, last, held = 0, 0, list[Tile]()
        for columns, group in itertools.groupby(sorted(tiles, key=lambda tile: tile[1].start), lambda tile: tile[1]):
            if held and (columns.start >= last or columns.stop - first > self._strip_width):
                yield slice(first, last), held
                held = []
            first, last = first if held else columns.start, columns.stop
            held += [(rows, slice(columns.start - first, last - first), tapers) for rows, _, tapers in group]
        yield slice(first, last), held

    def _spectra(self, rows: list[Tensor], tapers: tuple[Tensor, Tensor], traces: Indices) -> Spectra:
        spectra = [to_wavenumbers(torch.stack(each), tapers) for each in zip(*rows, strict=True)]
        tile = dict(zip(self._names, spectra, strict=False)) | {"sine": self._sines(traces, rows[0].shape[-1])}
        if beside := spectra[len(self._names) :]:
            tile |= {"z beside": torch.stack(beside[::2], 1), "p beside": torch.stack(beside[1::2], 1)}
        return tile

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
        count = min(len(tiles), max(2, _SAMPLED_VALUES // int(np.prod(self._patcher.window) * self._frame.length)))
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
            band = tiles[0][0]
            traces = self._grid[band, columns]
            rows = [self._frame.transformed(self._frame.read(each), len(each)).data for each in traces]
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

    def _write_strip(
        self,
        strip: _Strip,
        noise: Volume,
        unwritten: Mask,
        method: Callable[[Spectra], Tensor],
        frequencies: int | None,
    ) -> None:
        """One band of rows is held at a time. Strips overlap, so the stages' noise goes only on `unwritten` shots."""
        columns, bands, held = strip[0], _in_bands(strip[1]), dict[int, Row]()

        def found_in(tile: Tile) -> tuple[slice, Tensor]:
            rows, part, tapers = tile
            windows = self._frame.after_direct_wave(traces := self._grid[rows, columns][:, part])
            band = [held[row].data[:, part, windows] for row in range(rows.start, rows.stop)]
            return windows, to_shots(method(self._spectra(band, tapers, traces)), tapers)

        def add(found: list[tuple[Rows, Array]]) -> None:
            for rows, samples in found:
                noise[rows] += samples
                unwritten[rows] = False

        def write(rows: Iterable[int]) -> None:
            on_shots = functools.partial(self._frame.noise, unwritten=unwritten)
            behind(add, side_by_side(on_shots, [held.pop(row) for row in rows], self._device))

        width = columns.stop - columns.start
        transformed = functools.partial(self._frame.transformed, columns=width, frequencies=frequencies)
        for band, tiles in track(bands, len(bands), "bands of lines"):
            write(held.keys() - band)
            new = band - held.keys()
            traces = (self._grid[row, columns] for row in new)
            held.update(zip(new, streamed(self._frame.read, transformed, traces, self._device), strict=True))
            for (_, part, _), (windows, found) in zip(tiles, side_by_side(found_in, tiles, self._device), strict=True):
                for row, each in zip(band, found, strict=True):
                    held[row].found[part, windows] += each
        write(list(held))


def _in_bands(tiles: list[Tile]) -> list[tuple[range, list[Tile]]]:
    bands = itertools.groupby(sorted(tiles, key=lambda tile: tile[0].start), lambda tile: tile[0])
    return [(range(rows.start, rows.stop), list(group)) for rows, group in bands]
