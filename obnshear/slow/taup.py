"""Separate slow shear from P by moveout: model the shear with a Radon transform, and subtract it.

With L the Radon operator at one frequency, the model m of each window of traces d is the one that

    minimises |L m − d|² + eps Σ |m|² / prior.

Taking the prior from |m| makes the model sparse. The shear is L m over the slopes that are slower than `vcut`.

Converted waves are faster than that, but steeper than any P wave of their time and offset. For a cut that follows
those, L m is formed for each of a few fans of slopes, and the fans are weighted sample by sample.
"""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import ObnshearError
from obnshear.screening.gathers import ScreenedGather
from obnshear.slow.line import AUTO, GivenVelocity, Line, Velocity
from obnshear.slow.settings import RadonSettings
from obnshear.slow.slopes import check_offsets, slope_range
from obnshear.slow.velocity import DIP, find_dips, find_velocity, steepest_signal
from obnshear.traces import Array, RadonSeparation, rms
from obnshear.transforms.fourier import irfft
from obnshear.transforms.patches import Patcher
from obnshear.transforms.radon import Radon
from obnshear.transforms.resample import band_edge, padded_length, power_of
from obnshear.transforms.smooth import smooth

_WINDOW_TRACES = 48
_PRIOR_POINTS = 512
_FREQUENCY_BLOCKS = 24
_MATRIX_ENTRIES = 2**21
_PRIOR_FLOOR, _NEGLIGIBLE = 1e-3, 1e-5
_SLOPES_A_CYCLE, _SPARE_SLOPES = 1.2, 16  # a window tells apart slopes that differ by one cycle across it
_FANS = np.linspace(-1, 1, 27) / 1300  # in s/m; the outermost hold all that is steeper
_BLUR = 0.7  # in cycles across a window
_LEAKS, _LEAK_TRACES, _LEAK_SECONDS = 0.05, 8, 0.16
_MEMORY = 0.7  # how much of the prior is carried from one block of frequencies to the next


def radon_gather(
    z: Array, line: Line, dt: float, settings: RadonSettings, slopes: Array | None, velocity: GivenVelocity = None
) -> RadonSeparation:
    """The tau-p panel is worked out at `slopes`, if they are given. With a `velocity`, the cut follows its moveout."""
    if velocity and settings.kind != "linear":
        raise ObnshearError(f"vnmo= needs kind=linear, found kind={settings.kind}")
    with computing(settings) as device:
        order = np.argsort(line.along, kind="stable")  # flaws show beside a trace's true neighbours
        screened, back = ScreenedGather(z[order], {}, dt), order.argsort()
        line, scale = Line(line.along[order], line.offset[order], line.times), rms(screened.main)
        data, cut = to_tensor(screened.main, device, scale), f"{settings.kind} Radon cut at {settings.vcut:g} m/s"
        if not velocity or slopes is not None or not scale:
            shear, panel = slow_waves(data, line.along, dt, settings, slopes)
        if velocity and scale:
            found = find_velocity(data, line) if velocity == AUTO else velocity
            shear = converted_waves(data, line, dt, settings, found)
            panel = data[:0] if slopes is None else panel
            at = np.linspace(line.times[0], line.times[-1], 4)
            cut = "cut by the moveout of vnmo=" + ",".join(f"{each:.3g},{found.at(each):.0f}" for each in at)
        parts = screened.separate(to_array(shear, scale), cut)
        return RadonSeparation(
            parts.signal[back],
            parts.noise[back],
            parts.report,
            panel=to_array(panel, scale),
            slopes=np.zeros(0) if slopes is None else slopes,
        )


def converted_waves(data: Tensor, line: Line, dt: float, settings: RadonSettings, velocity: Velocity) -> Tensor:
    """What is steeper than the P waves of that `velocity`, their dips and their multiples, after the first arrivals."""
    steepest, window = steepest_signal(data, line, velocity)
    gain = to_tensor(line.times.clip(min=0) + 0.05, data.device)
    gained = data * window * gain
    dips = to_tensor(np.where(line.along < 0, -1, 1)[:, None] * find_dips(data, line, velocity), data.device)
    of_signal = torch.stack([dips.clamp(max=0), steepest + dips.clamp(min=0)], 1)
    steep = slow_waves(gained, line.along, dt, settings, None, of_signal)[0]
    # A strong reflection leaks a little into every fan.
    of_steep, of_all = smooth(torch.stack([steep, gained]).square(), (_LEAK_TRACES, _LEAK_SECONDS / dt))
    return steep * (1 - _LEAKS * of_all / (of_steep + 1e-20)).clamp(min=0) * window / gain


def slow_waves(
    data: Tensor,
    offsets: Array,
    dt: float,
    settings: RadonSettings,
    slopes: Array | None = None,
    of_signal: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """What in (traces, time) is slower than the cut, and the (slopes, time) panel of everything.

    `of_signal` is another cut, as (traces, 2, time): the least and most slope away from the node that signal may have.
    """
    live = np.flatnonzero(data.any(1).cpu().numpy())
    wanted = torch.tensor(np.zeros(0) if slopes is None else slopes, dtype=torch.float64, device=data.device)
    shear, panel = torch.zeros_like(data), data.new_zeros(len(wanted), data.shape[1])
    if len(live) < 2:
        return shear, panel
    check_offsets(offsets[live])
    live = live[np.argsort(offsets[live], kind="stable")]
    length = padded_length(data.shape[1] * 5 // 4)
    top = min(band_edge(data, 1e-4) / 2, (settings.fmax or math.inf) * dt)  # in cycles a sample
    spectrum = torch.fft.rfft(data[live], length)[:, : int(top * length) + 1].T
    frequencies = torch.arange(len(spectrum), device=data.device) / (length * dt)
    solver = _Solver(frequencies, float(np.abs(offsets[live]).max()), settings, wanted, of_signal is not None)

    # Events are straighter in a window, so the model is sparser; a parabola needs the whole spread to be told apart.
    window = _WINDOW_TRACES * (1 if settings.kind == "linear" else 4)
    slow, model = torch.zeros_like(spectrum), spectrum.new_zeros(len(spectrum), len(wanted))
    for (traces,), weight in Patcher([len(live)], [window], [window // 2]).tiles():
        parts, part_model = solver.window(spectrum[:, traces], offsets[rows := live[traces]])
        if of_signal is None:
            slow[:, traces] += weight.to(data.device) * parts[..., 0]
        else:
            fans = irfft(parts.permute(2, 1, 0), length)[..., : data.shape[1]]
            shear[rows] += weight.to(data.device)[:, None] * (fans * _outside(of_signal[rows], offsets[rows])).sum(0)
        model += part_model * float(weight.sum()) / len(live)
    shear[live] += irfft(slow.T, length)[:, : data.shape[1]]
    return shear, irfft(model.T, length)[:, : data.shape[1]] if len(wanted) else panel


def _fan_shares(slopes: Tensor, frequencies: Tensor, aperture: float) -> Tensor:
    """(frequencies, slopes, fans). A slope counts as flatter by as much as the `aperture` may have blurred it."""
    blur = _BLUR / (frequencies[:, None].clamp(min=1) * aperture)
    flatter = (slopes.sign() * (slopes.abs() - blur).clamp(min=0)).clamp(_FANS[0], _FANS[-1]).float()
    return (1 - (flatter[..., None] - to_tensor(_FANS, slopes.device)).abs() / (_FANS[1] - _FANS[0])).clamp(min=0)


def _outside(of_signal: Tensor, offsets: Array) -> Tensor:
    """(fans, traces, time): how far each fan lies outside the slopes of signal."""
    outward = to_tensor(_FANS[:, None, None] * np.where(offsets < 0, -1, 1)[:, None], of_signal.device)
    low, high = of_signal[:, 0], of_signal[:, 1].clamp(max=_FANS[-3])
    return (((outward - (low + high) / 2).abs() - (high - low) / 2 - DIP) / (_FANS[1] - _FANS[0])).clamp(0, 1)


class _Solver:
    """Goes up through the frequencies. Low ones are not aliased, and their model tells the high ones where to look."""

    def __init__(
        self, frequencies: Tensor, farthest: float, settings: RadonSettings, wanted: Tensor, in_fans: bool
    ) -> None:
        self._frequencies, self._settings, self._wanted, self._in_fans = frequencies, settings, wanted, in_fans
        self._low, self._high = slope_range(settings, farthest)

    def _on(self, slopes: Tensor, table: Tensor) -> Tensor:
        """A table that spans the range evenly, read at `slopes`."""
        index = (slopes - self._low) / (self._high - self._low) * (len(table) - 1)
        left = index.long().clamp(0, len(table) - 2)
        return torch.lerp(table[left], table[left + 1], (index - left).float()) * (
            (index > -1e-6) & (index < len(table) - 1 + 1e-6)
        )

    def window(self, spectrum: Tensor, offsets: Array) -> tuple[Tensor, Tensor]:
        """From (frequencies, traces) to its slow part or its fans, on a last axis; and to its wanted slopes."""
        settings, device = self._settings, spectrum.device
        moveouts = torch.tensor(offsets, dtype=torch.float64, device=device) ** (1 if settings.kind == "linear" else 2)
        # The cut is on apparent slowness, which for a parabola grows with offset.
        steepness = torch.ones_like(moveouts) if settings.kind == "linear" else 2 * moveouts.sqrt()
        aperture, gap = float(moveouts.max() - moveouts.min()), float(moveouts.sort().values.diff().quantile(0.6))
        slow = spectrum.new_zeros(*spectrum.shape, len(_FANS) if self._in_fans else 1)
        panel = spectrum.new_zeros(len(spectrum), len(self._wanted))
        learnt, energy = torch.zeros(_PRIOR_POINTS, device=device), power_of(spectrum).sum(1).cpu()
        frequencies, has_learnt = self._frequencies.tolist(), False
        for block in torch.arange(len(spectrum)).tensor_split(min(_FREQUENCY_BLOCKS, len(spectrum))):
            if energy[block].sum() < _NEGLIGIBLE * energy.sum():  # the high ones cost the most, and are often empty
                continue

            # The slopes, as fine as the block's highest frequency needs.
            frequency = frequencies[int(block[-1])]
            count = int(_SLOPES_A_CYCLE * (self._high - self._low) * frequency * aperture) + _SPARE_SLOPES
            slopes = torch.linspace(self._low, self._high, count, dtype=torch.float64, device=device)
            at_once = max(1, _MATRIX_ENTRIES // (len(moveouts) * max(count, len(self._wanted))))
            parts = [slice(int(part[0]), int(part[-1]) + 1) for part in block.split(at_once)]
            operators = [Radon(self._frequencies[part], moveouts, slopes) for part in parts]

            # With nothing learnt, an aliased slope gets no energy: it could as well be the signal's.
            prior = (
                (slopes.abs() * steepness.mean() * settings.vcut < 1) | (2 * slopes.abs() * frequency * gap < 1)
            ) + _PRIOR_FLOOR
            if settings.sparse and has_learnt:
                prior = self._on(slopes, learnt / (learnt.mean() + 1e-30)) + _PRIOR_FLOOR

            # Solve, and reweight by the amplitude of each slope over the whole block.
            for step in range(settings.niter if settings.sparse else 1, 0, -1):
                prior = prior / prior.sum()
                duals = [
                    each.dual(spectrum[part], prior, settings.eps) for each, part in zip(operators, parts, strict=True)
                ]
                models = [prior * each.adjoint(dual) for each, dual in zip(operators, duals, strict=True)]
                amplitude = power_of(torch.cat(models)).sum(0).sqrt()
                if step > 1:
                    prior = amplitude / (amplitude.mean() + 1e-30) + _PRIOR_FLOOR
            learnt = (
                _MEMORY * learnt
                + F.interpolate(amplitude[None, None], _PRIOR_POINTS, mode="linear", align_corners=True)[0, 0]
            )
            has_learnt = True

            # Back to the traces, with only what is slower than the cut at each of them.
            beyond = (steepness[:, None] * slopes.abs() * settings.vcut - 1) / max(settings.taper, 1e-9)
            slow_share = torch.sin(torch.pi / 2 * beyond.clamp(0, 1)).float() ** 2
            for part, operator, dual, model in zip(parts, operators, duals, models, strict=True):
                if self._in_fans:
                    slow[part] = operator.parts(model, _fan_shares(slopes, self._frequencies[part], aperture))
                else:
                    slow[part, :, 0] = operator.forward(model, slow_share)
                if len(self._wanted) > 1:
                    # The same solution on the wanted slopes, scaled for their other interval.
                    density = float((self._wanted[1] - self._wanted[0]) / (slopes[1] - slopes[0]))
                    adjoint = Radon(self._frequencies[part], moveouts, self._wanted).adjoint(dual)
                    panel[part] = density * self._on(self._wanted, prior) * adjoint
        return slow, panel
