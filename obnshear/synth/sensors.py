"""What a node that is tipped, late and has real sensors records of the modelled waves."""

import numpy as np
import torch
from torch import Tensor

from obnshear.obn.model import NodeModel, sensor_response
from obnshear.synth.settings import ModelSettings


def as_recorded(fields: dict[str, Tensor], motion: Tensor, s: Tensor, settings: ModelSettings) -> dict[str, Tensor]:
    """Spectra at the Laplace frequencies `s`. `fields` are "p", "up" and "truth"; `motion` is along sx, sy and down.

    The truth gets the geophone's response and stays vertical, and the upgoing pressure gets the hydrophone's.
    """
    laplace, late = s.cpu().numpy().astype(complex), settings.delay
    geophone = sensor_response(laplace, max(settings.derivative, 0), settings.geophone, settings.damping, 0, late)
    hydrophone = 1 / sensor_response(laplace, min(settings.derivative, 0), 0, 1, settings.lowcut, -late)
    axes = NodeModel(tilt=settings.tilt, tilt_azimuth=settings.tilt_azimuth, heading=-settings.azimuth).sensor_axes
    of_motion, of_pressure, turn = (
        torch.from_numpy(each.astype(np.complex64)).to(s.device) for each in (geophone, hydrophone, axes)
    )
    recorded = dict(zip("xyz", torch.tensordot(turn, motion, 1) * of_motion, strict=True))
    return recorded | {name: each * (of_motion if name == "truth" else of_pressure) for name, each in fields.items()}
