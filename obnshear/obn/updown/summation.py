"""PZ summation, with Z positive down:

U = (P − c⁻¹ * Z / cos θ) / 2,    D = P − U
"""

import numpy as np
import torch

from obnshear.device import to_array
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Block
from obnshear.obn.model import NodeModel
from obnshear.obn.settings import UpDownSettings
from obnshear.obn.updown.sparsity import WINDOW, sparse_noise
from obnshear.traces import Array
from obnshear.transforms.delays import spectrally_filtered
from obnshear.transforms.localfk import GatherFrame

_MOST_BOOST = 20.0  # below a geophone's resonance there is little left but its own noise


def inverse_response(model: NodeModel, hertz: Array) -> np.ndarray:
    """c⁻¹, which fades out where Z is far less sensitive than in the middle of its band."""
    response, middle = model.response(hertz), model.mid_band_gain
    return (response / middle).conj() / np.maximum(np.abs(response / middle), 1 / _MOST_BOOST) ** 2 / middle


def matching_filter(model: NodeModel, dt: float, top: float, settings: UpDownSettings) -> Array:
    """The centred taps nearest to c⁻¹ / (ρ v) below `top` Hz, which turn ρ v Z / cos θ into the units of P."""
    half = settings.half_filter(dt)
    hertz = np.linspace(0, 0.5 / dt, 4 * half + 64)[1:]
    weights = np.abs(model.response(hertz) * model.calibration) * np.where(hertz < top, 1, 0.01)
    columns = weights[:, None] * np.exp(-2j * np.pi * dt * hertz[:, None] * np.arange(-half, half + 1))
    wanted = weights * inverse_response(model, hertz) / (settings.rho * settings.vel)
    return np.linalg.lstsq(np.vstack([columns.real, columns.imag]), np.r_[wanted.real, wanted.imag], rcond=None)[
        0
    ].astype("f4")


class Summation:
    """Of a gather as its node lies. Its tensors are in the units of P, as the gather gives that."""

    def __init__(self, gather: ReceiverGather, model: NodeModel) -> None:
        self._gather, self._model, self._rays = gather, model, gather.rays(model)

    def separate(self, block: Block, settings: UpDownSettings) -> tuple[Array, Array | float]:
        """The upgoing pressure, and the noise in Z's units that joint sparsity finds if λ is given."""
        gather, model, units = self._gather, self._model, self._gather.units
        rows, wanted = gather.widened(block, WINDOW[0] // 2 if settings.lam else gather.spread.halo)
        z, p = gather.read(rows, ["z", "p"]).values()
        z = spectrally_filtered(z, gather.dt, lambda hertz: inverse_response(model, hertz) / units)
        angles, obliquity = gather.spread.obliquity(gather.numbered(rows), p, z, gather.dt, gather.band.top, self._rays)
        z = angles.scaled(z, 1 / obliquity)
        if not settings.lam:
            return to_array((p - z)[wanted], gather.scales["p"] / 2), 0.0

        # The frame is exact, so the constraints hold in time as well and give U without another transform.
        live = torch.from_numpy(gather.sound_samples(rows, "z", "p")).to(gather.device)
        frame = GatherFrame(live, gather.dt, gather.band.step, WINDOW, overlap=2)
        sparse = frame.inverse(sparse_noise(frame.forward(p), frame.forward(z), settings))
        noise = spectrally_filtered(angles.scaled(sparse, obliquity), gather.dt, lambda f: units * model.response(f))
        return to_array((p - z + sparse)[wanted], gather.scales["p"] / 2), to_array(noise[wanted], gather.scales["z"])
