"""Common-receiver gathers by finite differences, on deepwave.

By reciprocity one run gives a whole gather: the velocity at a node due to volume injected at a shot is minus the
pressure at the shot due to a force at the node.
"""

import math
import warnings
from collections.abc import Collection, Iterator

import numpy as np
import torch

from obnshear.device import computing
from obnshear.errors import ObnshearError
from obnshear.io.header import Axis
from obnshear.params import MOST_STEPS
from obnshear.synth import earth
from obnshear.synth.settings import ModelSettings
from obnshear.synth.wavelet import ricker
from obnshear.traces import Array, check_size

# Grid points in a wavelength at twice the peak frequency, for fourth-order differences.
_POINTS_P, _POINTS_S = 8.0, 3.3
_COURANT_LIMIT, _COURANT_DEFAULT = 0.6, 0.5  # of v dt / dx
_ABSORBING_CELLS, _MARGIN_METRES = 20, 60.0
_MAX_CELLS = 2**25


def _divisions(whole: float, whole_name: str, part: float | None, name: str, longest: float) -> int:
    """How many times `part` goes into `whole`; without a `part`, the fewest that are no longer than `longest`."""
    if part is None:
        return math.ceil(whole / longest - 1e-9)
    if not math.isclose(whole / part, round(whole / part), rel_tol=1e-4):
        raise ObnshearError(f"{name}={part:g}: expected a value that divides {whole_name}={whole:g}")
    return round(whole / part)


class Survey:
    """An earth on a checked grid. `given` is the user's vp with its depth and distance axes, in metres."""

    def __init__(self, settings: ModelSettings, given: tuple[Array, Axis, Axis] | None = None) -> None:
        self.settings = settings
        check_size("nt and ns", settings.nt, settings.ns)
        if settings.ns * settings.nr > _MAX_CELLS:
            raise ObnshearError(f"ns by nr is {settings.ns * settings.nr} traces, expected at most {_MAX_CELLS}")
        if 5 * settings.freq * settings.dt > 1:
            raise ObnshearError(
                f"dt={settings.dt:g} aliases freq={settings.freq:g}; expected at most {0.2 / settings.freq:g}"
            )
        self._choose_interval(float(given[0].min()) if given else earth.WATER_SPEED)
        self._nodes = settings.dr * np.arange(settings.nr)
        offsets = settings.first_shot + settings.ds * np.arange(settings.ns)
        self._shots = offsets + self._nodes[:, None] * settings.roll
        ends = min(self._shots.min(), 0) - _MARGIN_METRES, max(self._shots.max(), self._nodes[-1]) + _MARGIN_METRES
        self._first_column = math.floor(ends[0] / self.dx)
        deepest = given[1].o + given[1].d * given[1].n if given else settings.depth + settings.bottom
        rows, columns = math.ceil(deepest / self.dx), math.ceil(ends[1] / self.dx) - self._first_column + 1
        if rows * columns > _MAX_CELLS:
            raise ObnshearError(f"dx={self.dx:g} needs {rows} by {columns} cells, expected at most {_MAX_CELLS} in all")
        z, x = self.dx * np.arange(rows, dtype=float), self.dx * (self._first_column + np.arange(columns, dtype=float))
        self._x = x
        self.vp = earth.resampled_vp(*given, z, x) if given else earth.built_in_vp(settings, z, x)
        # The last row of water, so that the vertical geophone, half a cell lower, lies on the seabed.
        self._node_row = round(settings.zr / self.dx) if settings.zr else math.ceil(settings.depth / self.dx) - 1
        self._shot_row = max(1, round(settings.zs / self.dx))
        for name, row in (("zr" if settings.zr else "depth", self._node_row), ("zs", self._shot_row)):
            if not 1 <= row < rows - 2:
                raise ObnshearError(f"{name}: expected a depth between {2 * self.dx:g} and {(rows - 3) * self.dx:g} m")
        self._choose_step()

    def _choose_interval(self, slowest_p: float) -> None:
        settings = self.settings
        if slowest_p < 300:
            raise ObnshearError(f"vp: the lowest speed is {slowest_p:g}, expected m/s")
        slowest_s = settings.vs * (1 - settings.scatter) if settings.physics == "elastic" else math.inf
        coarsest = min(slowest_p / _POINTS_P, slowest_s / _POINTS_S) / (2 * settings.freq)
        self.dx = settings.ds / _divisions(settings.ds, "ds", settings.dx, "dx", coarsest)
        if self.dx > coarsest * (1 + 1e-6):
            raise ObnshearError(
                f"dx={self.dx:g} disperses waves of {min(slowest_p, slowest_s):g} m/s at freq={settings.freq:g}; "
                f"expected at most {coarsest:.3g}"
            )

    def _choose_step(self) -> None:
        settings, crossing = self.settings, self.dx / self.vp.max()
        self._substeps = _divisions(settings.dt, "dt", settings.step, "step", _COURANT_DEFAULT * crossing)
        self.step = settings.dt / self._substeps
        if self._substeps * settings.nt > MOST_STEPS:
            raise ObnshearError(f"nt={settings.nt} takes more than {MOST_STEPS} time steps of step={self.step:g}")
        if self.step > _COURANT_LIMIT * crossing:
            raise ObnshearError(
                f"step={self.step:g} is unstable at {self.vp.max():g} m/s and dx={self.dx:g}; "
                f"expected at most {_COURANT_LIMIT * crossing:.3g}"
            )

    @property
    def offsets(self) -> Array:
        """(nodes, shots), between the grid points on which they lie."""
        return self.dx * (np.round(self._shots / self.dx) - np.round(self._nodes / self.dx)[:, None])

    def gathers(self, wanted: Collection[str]) -> Iterator[dict[str, Array]]:
        """For each node, those of "z", "p", "x", "y" and "truth" that are wanted, as (shots, time).

        X and Y are the in-line motion projected by the azimuth. Y is taken from an earth with other scatterers,
        which stands in for the scattering out of the plane that a 2-D model lacks.
        """
        settings, angle = self.settings, math.radians(self.settings.azimuth)
        # (sensor, realisation of the scatterers, projection)
        plan = {
            "z": ("vertical", 1, 1.0),
            "truth": ("vertical", 0, 1.0),
            "p": ("pressure", 1, 1.0),
            "x": ("inline", 1, math.cos(angle)),
            "y": ("inline", 2, math.sin(angle)),
        }
        gain = (settings.dt * np.arange(settings.nt)) ** settings.tpow
        for node in range(settings.nr):
            # The grid is checked here, and deepwave's own checks mistake the free surface for a slow layer.
            with computing(settings) as device, warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*(cells per wavelength|zero-width PML)")
                records = self._record(node, [plan[name][:2] for name in wanted], device)
            yield {name: plan[name][2] * gain * record for name, record in zip(wanted, records, strict=True)}

    def _record(self, node: int, runs: list[tuple[str, int]], device: torch.device) -> Array:
        """One deepwave shot for each (sensor, realisation of the scatterers), where realisation 0 has none."""
        try:
            import deepwave
        except ImportError:
            raise ObnshearError("modelling needs deepwave; install obnshear with its [model] extra") from None
        settings, rho = self.settings, earth.density(self.vp)

        def tensor(data: object, dtype: torch.dtype = torch.float32) -> torch.Tensor:
            return torch.tensor(np.array(data), dtype=dtype, device=device)

        # By reciprocity each sensor is a source at the node. The run starts early, since the wavelet peaks at zero.
        lead = math.ceil(1.3 / settings.freq / settings.dt)
        time = self.step * np.arange((settings.nt + lead) * self._substeps) - lead * settings.dt
        row, column = self._node_row, round(self._nodes[node] / self.dx) - self._first_column
        elastic = settings.physics == "elastic"
        stiffness = rho[row, column] * self.vp[row, column] ** 2 if elastic else 1.0
        force, injection = (ricker(time + delay, settings.freq) / self.dx**2 for delay in (0, self.step / 2))
        # In-line velocity lives half a cell to the side, so two half forces centre it on the node.
        channels = {
            "pressure_rate" if elastic else "volume_rate": ("pressure", [stiffness * injection], [(row, column)]),
            "y": ("vertical", [-force], [(row, column)]),
            "x": ("inline", [-force / 2] * 2, [(row + 1, column - 1), (row + 1, column)]),
        }
        sources = {
            channel: (
                tensor([np.multiply(wave, run[0] == sensor) for run in runs]),
                tensor([at] * len(runs), torch.long),
            )
            for channel, (sensor, wave, at) in channels.items()
        }

        # The shots are the receivers.
        first = round(self._shots[node, 0] / self.dx) - self._first_column
        shots = [(self._shot_row, first + round(settings.ds / self.dx) * shot) for shot in range(settings.ns)]

        # The medium: λ, μ and 1 / ρ for each run, or vp and ρ.
        if elastic:
            vs = earth.shear_speed(self.vp, settings)
            mu = [rho * (earth.with_scatterers(vs, self._x, settings, run[1]) if run[1] else vs) ** 2 for run in runs]
            medium = [tensor(rho * self.vp**2 - 2 * np.array(mu)), tensor(mu), tensor([1 / rho] * len(runs))]
            if settings.surface:  # a top row of next to no stiffness holds no pressure
                medium[0][:, 0] *= 1e-6
                medium[1][:, 0] = 0
            # Shear stress holds only half of a wave's energy, so it relaxes at twice the rate.
            lost = tensor(-np.expm1(-2 * settings.dt * earth.loss_rate(vs, settings)))
        else:
            medium = [tensor(self.vp), tensor(rho)]

        def absorb(state: deepwave.CallbackState) -> None:
            xx, yy, xy = (state.get_wavefield(f"sigma{each}_0") for each in ("xx", "yy", "xy"))
            deviation = lost * (xx - yy) / 2
            xx -= deviation
            yy += deviation
            xy -= lost * xy

        propagate = getattr(deepwave, settings.physics)
        result = propagate(
            *medium,
            self.dx,
            self.step,
            sources=sources,
            receivers={"p": tensor([shots] * len(runs), torch.long)},
            pml_width=[0 if settings.surface else _ABSORBING_CELLS] + 3 * [_ABSORBING_CELLS],
            boundary=["free"] + 3 * ["pml"] if settings.surface and not elastic else None,
            pml_freq=settings.freq,
            courant_number=_COURANT_LIMIT * math.sqrt(2),
            forward_callback=absorb if elastic and settings.q else None,
            callback_frequency=self._substeps,
        )
        return result.receiver_amplitudes_p[..., lead * self._substeps :: self._substeps].cpu().numpy()
