"""HPAS for converted waves: a network gives the share m of noise in each local f-k coefficient. It minimises

    care m² |x̂|² + (1 − m)² |s|²

over mixtures of the teacher's signal x̂ with shear s from the horizontals, moved and filtered at random. It sees powers
alone: those of Z around the coefficient, those of the horizontals, and the dip beside the P waves' moveout.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from obnshear.device import to_array, to_tensor
from obnshear.io.modelfile import Model
from obnshear.nets.networks import to_network, untrained
from obnshear.nets.training import Schedule, train
from obnshear.slow.examples import Trained, TrainingGather
from obnshear.slow.frame import MoveoutFrame, average
from obnshear.slow.line import Line, line_from_first_arrivals
from obnshear.slow.mixtures import FEATURES, FEATURES_OF_Z, features, training_rows
from obnshear.slow.settings import HpasSettings
from obnshear.slow.teacher import FAINTEST, teach
from obnshear.traces import Array, rms
from obnshear.transforms.resample import decimation, power_of

_STEPS, _RATE, _BATCH, _WIDTH, _MIXTURES = 1600, 0.02, 1024, 32, 6
_CARE, _WITHOUT_HORIZONTALS = 2.5, 0.3
_RESTORED_RADII, _MOST_RESTORED = (3, 3, 12, 12), 0.5
_FAINT = 0.02  # of Z's energy


def fit(gathers: Iterable[TrainingGather], settings: HpasSettings, device: torch.device) -> Trained:
    tables: list[Tensor] = []
    for gather in gathers:
        z = to_tensor(gather.z, device, rms(gather.z))
        if not tables:
            step = decimation(z, 1e-3)
        frame = MoveoutFrame(z, gather.line, gather.dt, step)
        mixtures = range(2 * len(tables), 2 * len(tables) + (2 if tables else _MIXTURES))
        tables.append(training_rows(frame, frame.working(z), frame.working_horizontals(gather.horizontals), mixtures))
    rows = torch.cat(tables)
    rows[:, FEATURES:] /= rows[:, FEATURES:].mean() + 1e-30
    architecture = {"kind": "share", "width": settings.width or _WIDTH, "inputs": FEATURES}
    network = untrained(architecture, device)

    def loss() -> Tensor:
        batch = rows[torch.randint(len(rows), (_BATCH,)).to(device)]
        batch[: round(_WITHOUT_HORIZONTALS * _BATCH), FEATURES_OF_Z:FEATURES] = 0  # so that it can clean Z alone
        share = network(batch[:, :FEATURES])
        return (_CARE * share.square() * batch[:, -2] + (1 - share).square() * batch[:, -1]).mean()

    history = train(network, loss, None, Schedule(settings.niter or _STEPS, settings.lr or _RATE), device)
    scaling = {"dt": gather.dt, "step": step, "spacing": min(frame.spacing, 1e4)}
    report = f"for converted waves, {history.last_step} steps on {len(tables)} gathers"
    return Trained(network, architecture, scaling, [history], report)


def noise(model: Model, z: Tensor, horizontals: Sequence[Array], line: Line | None) -> Tensor:
    if z.any(1).sum() < 2:
        return torch.zeros_like(z)
    dt, network = model.scaling["dt"], to_network(model, z.device)
    line = line or line_from_first_arrivals(to_array(z), model.scaling["spacing"], dt * np.arange(z.shape[1]))
    frame = MoveoutFrame(z, line, dt, model.scaling["step"])
    z = frame.working(z)

    # 1. What the horizontals predict, and the network's share of the rest.
    taught = teach(frame, z, frame.working_horizontals(horizontals)) if horizontals else None
    rest = taught.rest if taught else frame.fk.forward(z)
    seen, near = features(frame, rest, taught.shear_power if taught else None)
    share = torch.stack([network(torch.stack(each, -1)) for each in zip(*seen, strict=True)]).maximum(frame.too_steep)

    # 2. Such a gain loses a known part of the signal on average, which is given back to the P waves around it.
    p_waves, kept = frame.within_signal, rest * (1 - share)
    lost, left = (average(each, _RESTORED_RADII) for each in (near * share * (1 - share), power_of(kept) * p_waves))
    found = frame.fk.inverse(rest * share - kept * p_waves * (lost / (left + FAINTEST)).clamp(max=_MOST_RESTORED))
    found += taught.predicted if taught else 0

    # 3. Clean Z has faint converted waves of its own, and what is found there is as much the method's error.
    energy = found.square().sum() / (z.square().sum() + FAINTEST)
    return frame.recorded(found * energy**2 / (energy**2 + _FAINT**2))
