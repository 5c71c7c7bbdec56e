"""Nodes over a 3-D earth: the water's own waves by plane waves, and the beds and the seabed's scatterers by Born."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from obnshear.synth.carpet import Carpet
from obnshear.synth.folds import FoldedBeds
from obnshear.synth.planewaves import random_layers
from obnshear.synth.seabed import REACH, ScatteringSeabed
from obnshear.synth.settings import ModelSettings
from obnshear.traces import Array


class BornCarpet(Carpet):
    def __init__(self, settings: ModelSettings) -> None:
        # The flat layers keep their velocities and their converted waves, and lose their beds.
        layers = random_layers(settings)
        smooth = replace(layers, vp=np.sort(layers.vp), beds=0 * layers.beds[:, :1])
        super().__init__(replace(settings, reach=1.5 * REACH), smooth)
        self._beds = FoldedBeds(settings, self._table.device)

    def _reflections(self, node: int, shots: Array) -> Tensor:
        responses = self._beds.impulse_responses(self._tensor(shots.T), node * self._settings.dr, self._waves.s)
        return responses * self._waves.downward_pulse

    def _clean(self, node: int, shots: Array, sea: Array) -> Tensor:
        return super()._clean(node, shots, sea) + self._reflections(node, shots)

    def _scattering(self, node: int, shots: Array) -> Callable[[slice], Tensor]:
        # What excites the scatterers is the pressure along one line from the node.
        offsets = self._spacing * np.arange(self._table.shape[1])
        pressure = self._table[0] + self._reflections(node, np.array([0 * offsets, offsets]))[0]
        if not self._settings.scatter:
            noise = torch.zeros(3, shots[0].size, 1, device=pressure.device)
        else:
            seabed = ScatteringSeabed(self._settings, node, self._waves.s)
            noise = seabed.noise(shots.reshape(2, -1).T, pressure, self._spacing)
        return lambda lines: noise.unflatten(1, shots.shape[1:])[:, lines].flatten(1, 2)
