"""Noise-weighted, cross-validated regression of Z on delayed horizontals.

    minimise Σ |STFT(Z − Σ h * H)|² / σ² + damping |h|²,    σ² the local power of the held-out residual

Whatever the filter cannot explain is signal, and its strength varies by orders of magnitude with time, trace and
frequency. Weighting each short-time Fourier coefficient by the inverse of the local residual power is the maximum
likelihood answer to that: the filter is learnt where shear stands alone, not where the signal is strong.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from obnshear.obn.noise.leakage.filters import LeakFilter, Structure, smooth_basis
from obnshear.transforms.delays import lagged
from obnshear.transforms.smooth import smooth

_HOP = 8  # samples between frames of twice that length, and so also the number of frequencies
_TRACE_GROUPS = 24
_FOLDS = 3
_CELLS_AT_ONCE, _LAGS_AT_ONCE = 32, 4
# Events are coherent, so single held-out samples would be no test: blocks are 3 frames by an eighth of the traces.
_BLOCK_FRAMES, _BLOCKS_ACROSS = 3, 8
_DAMPINGS = (1e-2, 1e-4, 1e-6)


@dataclass(frozen=True)
class Fit:
    """Losses are the mean local residual power in dB, relative to removing nothing."""

    filter: LeakFilter
    training_loss: float
    held_out_loss: float


class Regression:
    """Each `refit` is one step of iteratively reweighted least squares, choosing among structures by held-out misfit.

    Coefficients are grouped in cells of one time frame and a few traces. A filter is taken as constant within a cell
    to form the normal equations, and the error of that is corrected from the exact residual at the next step.
    `references` are the horizontals, and `traces` the positions from 0 to 1. `shear` is Z and the horizontals without
    their P waves, if those are known. Each frame of a trace may hold any multiple of the `nuisance`.
    """

    def __init__(
        self,
        z: Tensor,
        references: Tensor,
        live: Tensor,
        lags: Sequence[int],
        traces: Tensor,
        shear: Tensor | None,
        nuisance: Tensor | None,
    ) -> None:
        self._z, self._references, self._live, self._lags, self._traces = z, references, live, lags, traces

        # The cells, and the fold of each.
        count, samples = z.shape
        self._times = torch.linspace(0, 1, samples, device=z.device)
        self._frames = -(-samples // _HOP) + 1
        self._group = -(-count // _TRACE_GROUPS)
        self._groups = -(-count // self._group)
        group, frame = (torch.arange(n, device=z.device) for n in (self._groups, self._frames))
        fold = ((group[:, None] * _BLOCKS_ACROSS // self._groups + frame // _BLOCK_FRAMES) % _FOLDS).flatten()
        self._order = fold.argsort(stable=True)
        self._fold_sizes = torch.bincount(fold, minlength=_FOLDS).tolist()
        self._cell_traces = traces[(group * self._group + self._group // 2).clamp(max=count - 1)]
        self._cell_times = frame * _HOP / max(samples - 1, 1)

        self._nuisance: Tensor | None = None
        if nuisance is not None:
            self._nuisance = F.normalize(self._cells(nuisance[None]).unflatten(2, (self._group, -1)), dim=3, eps=1e-20)

        # The spectra of each delayed horizontal, as (cells, lags × components, rows), and those of Z.
        self._columns = z.new_empty(len(fold), len(lags), len(references), 2 * _HOP * self._group)
        for first in range(0, len(lags), _LAGS_AT_ONCE):
            cells = self._cells(lagged(references, lags[first : first + _LAGS_AT_ONCE]) * live)
            self._columns[:, first : first + _LAGS_AT_ONCE] = cells.unflatten(1, (-1, len(references)))
        self._columns = self._columns.flatten(1, 2)
        self._target = self._cells(z[None])[:, 0]

        z_power = self._local_power(self._target)
        horizontal = self._local_power(self._columns[:, : len(references)].norm(dim=1))
        # No filter is exact, so quiet places must not get unbounded weight.
        self._floor = 1e-4 * (z_power + _level(z_power)) + 1e-20
        # Where the horizontals are silent there is nothing to learn, and nothing to count in the loss.
        self._relevance = horizontal / (horizontal + 3e-2 * _level(horizontal) + 1e-20)
        self._credit = self._relevance
        if shear is not None:
            # Where Z or the horizontals hold only P waves, a good fit is signal removed, and earns nothing.
            unrelated = self._cells(shear * live)
            shares = (
                self._local_power(unrelated[:, 0]) / (z_power + 1e-20),
                self._local_power(unrelated[:, 1:].norm(dim=1)) / (horizontal + 1e-20),
            )
            self._credit = self._relevance * (3 * torch.minimum(*shares)).clamp(max=1) ** 2
        self._variance = self._untouched = z_power + self._floor

    def _cells(self, data: Tensor) -> Tensor:
        """(columns, traces, time) to (cells, columns, rows), with each fold's cells together.

        A cell's rows are its traces × (cosines, sines) × frequencies.
        """
        spare_traces, spare_samples = self._groups * self._group - data.shape[1], self._frames * _HOP - data.shape[2]
        frames = F.pad(data, (_HOP, spare_samples, 0, spare_traces)).unfold(-1, 2 * _HOP, _HOP)
        # (groups, frames, columns, traces of a group, samples of a frame)
        frames = frames.unflatten(1, (self._groups, self._group)).permute(1, 3, 0, 2, 4)
        cells = frames[self._order // self._frames, self._order % self._frames] @ _fourier(data.device)
        if self._nuisance is not None:
            cells -= self._nuisance * (cells * self._nuisance).sum(3, keepdim=True)
        return cells.flatten(2)

    def _local_power(self, cells: Tensor) -> Tensor:
        """(cells, rows) to the smoothed power in (traces, frames, frequencies)."""
        power = cells.square().unflatten(1, (self._group, 2, _HOP)).sum(2)[self._order.argsort()]
        power = power.unflatten(0, (self._groups, self._frames)).transpose(1, 2).flatten(0, 1)
        return smooth(power, (4, 1.5, 1.5))

    def _row_weights(self) -> Tensor:
        """(cells, rows): about 1 / σ where a fit earns credit, and far less elsewhere."""
        weight = (
            ((self._credit + 0.02 * self._relevance) / self._variance).sqrt().unflatten(0, (self._groups, self._group))
        )
        return weight.transpose(1, 2).flatten(0, 1)[self._order].repeat(1, 1, 2).flatten(1)

    def _loss(self, variance: Tensor) -> float:
        """The mean change of power in dB. A fall counts as far as it earns credit, a rise wherever it is relevant."""
        decibels = 10 * torch.log10(variance / self._untouched)
        weighted = decibels * torch.where(decibels < 0, self._credit, self._relevance)
        return float(weighted.sum() / self._relevance.sum().clamp(min=1e-20))

    def _basis(self, structure: Structure) -> Tensor:
        """(cells, modes)"""
        across, along = smooth_basis(structure.smoothness, self._cell_traces, self._cell_times)
        return (across[:, None] * along).flatten(0, 1)[self._order]

    def refit(self, structures: Sequence[Structure], margin: float = 0.005) -> Fit:
        """`structures` go from small to large, and a larger one must lower the held-out misfit by `margin`."""
        components = len(self._references)
        steady, varying = max(each.taps for each in structures), max(each.varying for each in structures)
        products, cell_products = self._weighted_products(components * steady, components * varying)
        scale = float(products.sum(0).diagonal()[:components].mean()) or 1.0

        best = None
        for structure in structures:
            normal = self._normal_equations(structure, products, cell_products)
            for damping in _DAMPINGS:
                misfit, solutions = _cross_validate(normal, damping * scale)
                if best is None or misfit < (1 - margin) * best[0]:
                    best = misfit, structure, solutions, normal.sum(0), damping
        assert best is not None
        _, structure, solutions, normal, damping = best
        return self._adopt(structure, _solve(normal[None], damping * scale)[0].float(), solutions.float())

    def _weighted_products(self, columns: int, varying: int) -> tuple[Tensor, Tensor]:
        """Products of [columns, target] with one another for each fold, and with the `varying` first for each cell.

        They are float32 within a few cells, for speed, and float64 across them, since long filters are ill-conditioned.
        """
        products = self._z.new_zeros(_FOLDS, columns + 1, columns + 1, dtype=torch.float64)
        cell_products = products.new_empty(len(self._target), varying, columns + 1)
        whole = self._columns[:, :columns], self._target[:, None], self._row_weights()[:, None], cell_products
        for total, *fold in zip(products, *(each.split(self._fold_sizes) for each in whole), strict=True):
            for regressors, target, weights, kept in zip(*(each.split(_CELLS_AT_ONCE) for each in fold), strict=True):
                rows = torch.cat([regressors, target], 1).mul_(weights)
                kept.copy_(rows[:, :varying] @ rows.mT)
                total += (joined := rows.transpose(0, 1).flatten(1)) @ joined.T
        return products, cell_products

    def _normal_equations(self, structure: Structure, products: Tensor, cell_products: Tensor) -> Tensor:
        """For each fold, the products of [drift unknowns, steady taps, target] with one another."""
        components = len(self._references)
        kept, varying = [*range(components * structure.taps), -1], components * structure.varying
        steady = products[:, kept][:, :, kept]
        if not varying:
            return steady
        folds = []
        parts = self._basis(structure).double(), cell_products[:, :varying, kept]
        for basis, cells, corner in zip(*(part.split(self._fold_sizes) for part in parts), steady, strict=True):
            modes = basis.shape[1]
            # A drift unknown's column is a mode times a tap's column, so its products are sums of the cells' own.
            drift = (basis[:, :, None] * basis[:, None]).flatten(1).T @ cells[:, :, :varying].flatten(1)
            drift = drift.reshape(modes, modes, varying, varying).transpose(1, 2).reshape(modes * varying, -1)
            mixed = (basis.T @ cells.flatten(1)).reshape(modes * varying, -1)
            folds.append(torch.cat([torch.cat([drift, mixed], 1), torch.cat([mixed.T, corner], 1)]))
        return torch.stack(folds)

    def _adopt(self, structure: Structure, solution: Tensor, fold_solutions: Tensor) -> Fit:
        """Take new weights from the held-out residual, which a filter cannot shrink by overfitting."""
        components, basis = len(self._references), self._basis(structure)
        steady, varying = components * structure.taps, components * structure.varying

        def unpack(unknowns: Tensor) -> tuple[Tensor, Tensor]:
            return unknowns[-steady:], unknowns[:-steady].reshape(basis.shape[1], varying)

        def cell_taps(unknowns: Tensor, modes: Tensor) -> Tensor:
            constant, drift = unpack(unknowns)
            return constant + F.pad(modes @ drift, (0, steady - varying))

        held_out = torch.cat(list(map(cell_taps, fold_solutions, basis.split(self._fold_sizes))))
        predicted = torch.stack([cell_taps(solution, basis), held_out], 1) @ self._columns[:, :steady]
        leak_filter = LeakFilter(structure, self._lags, *unpack(solution))
        if varying:
            residual = self._z - self._live * leak_filter.apply(self._references, self._traces, self._times)
            self._target = self._cells(residual[None])[:, 0] + predicted[:, 0]
        training, self._variance = (
            self._local_power(self._target - each) + self._floor for each in predicted.unbind(1)
        )
        return Fit(leak_filter, self._loss(training), self._loss(self._variance))


def _fourier(device: torch.device) -> Tensor:
    """A Hann-windowed DFT as a real matrix: cosines, then sines. Half-bin frequencies give every cosine a sine."""
    sample = torch.arange(2 * _HOP, device=device)[:, None]
    phase = torch.pi / _HOP * sample * (torch.arange(_HOP, device=device) + 0.5)
    return torch.cat([phase.cos(), phase.sin()], 1) * torch.sin(torch.pi / (2 * _HOP) * sample) ** 2


def _level(power: Tensor) -> Tensor:
    """The typical power of each frame. The quiet before the first arrival takes a hundredth of what follows it."""
    mean = power.mean((0, 2), keepdim=True)
    return torch.maximum(mean, 1e-2 * mean.flip(1).cummax(1).values.flip(1)) + 1e-8 * mean.max()


def _solve(normal: Tensor, damping: float) -> Tensor:
    """(systems, unknowns) from products whose last row and column are the target's. A failure raises the damping."""
    matrix = normal[:, :-1, :-1].clone()
    matrix.diagonal(dim1=1, dim2=2).add_(damping)
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if failed.any():
        return _solve(normal, 10 * damping)
    return torch.cholesky_solve(normal[:, :-1, -1:], factor)[..., 0]


def _cross_validate(normal: Tensor, damping: float) -> tuple[float, Tensor]:
    """The misfit of each fold under the solution from the other folds, summed; and those solutions."""
    solutions = _solve(normal.sum(0) - normal, damping)
    # With −1 for the target appended, the quadratic form of a fold's products is its misfit.
    extended = F.pad(solutions, (0, 1), value=-1.0)[..., None]
    return float((extended.mT @ normal @ extended).sum()), solutions
