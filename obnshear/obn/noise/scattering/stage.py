"""The scattering stage. A wave's direction is its ray's on a carpet, and its dip in f-k on a line."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from obnshear.device import masked, to_tensor
from obnshear.obn.gather import Components, ReceiverGather, Stage
from obnshear.obn.geometry import Indices, Rows
from obnshear.obn.model import NodeModel
from obnshear.obn.noise.scattering.bank import harmonics
from obnshear.obn.noise.scattering.response import Response, TrainingSet, learn_response, predict, predictable
from obnshear.obn.patch import Patch

_FITTED_SAMPLES = 1_000_000
_STEEP_SINE = 0.35


def _around(gather: ReceiverGather, traces: Indices) -> Tensor:
    azimuth = np.arctan2(*gather.spread.geometry.points(traces).T[::-1])
    return harmonics(to_tensor(azimuth, gather.device), gather.spread.harmonics)


def _training_set(gather: ReceiverGather, patch: Patch, model: NodeModel) -> TrainingSet:
    """W needed every shot of the patch. The fit takes a sample of them."""
    traces, groups = gather.spread.training_sample(patch.traces, _FITTED_SAMPLES // patch.good.shape[1])
    rows = torch.from_numpy(np.searchsorted(patch.traces, traces)).to(gather.device)
    equation, angles = patch.sides(model), patch.waves.angles.of_traces(rows)
    return TrainingSet(
        equation=replace(equation, z=equation.z[rows], p=equation.p[rows], weights=equation.weights[rows]),
        components={name: each[rows] for name, each in patch.data.items()},
        sides={name: (patch.ghosted[name] - each)[rows] for name, each in patch.data.items()},
        angles=angles,
        around=_around(gather, traces),
        direct_wave=patch.oblique(patch.data["p"] * patch.waves.pulse)[rows],
        weights=patch.waves.t_gain * patch.good[rows],
        patches=torch.from_numpy(groups).to(gather.device),
        first_z_lag=gather.spread.first_z_lag,
        steep=angles.steep(_STEEP_SINE),
    )


def fit_scattering(gather: ReceiverGather, model: NodeModel, patch: Patch) -> tuple[Stage, Response]:
    """Learn the filter on the `patch`. The stage needs the spread's halo."""
    response = learn_response(_training_set(gather, patch, model))
    band, sizes, learnt_angles = patch.band, patch.sizes, patch.waves.angles
    rays, whole = gather.rays(model), gather.usable(*sizes)

    def noise(rows: Rows, components: Components) -> Tensor:
        data = band.down(torch.stack([components[name] / each for name, each in sizes.items()]))
        traces, samples = gather.numbered(rows), components["z"].shape[1]
        angles = gather.spread.directions(traces, data, band, rays, learnt_angles)
        found = band.up(predict(data, angles, _around(gather, traces), response.taps, band), samples) * sizes["z"]
        return masked(found, predictable(gather.unflawed(rows, *sizes)[:, :samples], whole[rows][:, None], gather.dt))

    return noise, response
