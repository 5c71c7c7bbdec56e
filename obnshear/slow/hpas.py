"""The HPAS framework of Cong et al.: learn what shear looks like from the horizontals, and remove it from Z.

Slow shear is a few distinct events, which a network tells by their shape (`slowshear`). Converted waves fill the
gather, and are told by their dip and by the horizontals (`converted`). The horizontals say which there are.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import torch

from obnshear.device import computing, to_array, to_tensor
from obnshear.errors import ObnshearError
from obnshear.io.modelfile import Model
from obnshear.nets.networks import to_model
from obnshear.params import Compute
from obnshear.screening.flaws import set_aside
from obnshear.screening.gathers import ScreenedGather
from obnshear.screening.working import ScreenedVolume
from obnshear.slow import converted, slowshear
from obnshear.slow.examples import TrainingGather
from obnshear.slow.line import Line, follows_moveout
from obnshear.slow.settings import HpasSettings
from obnshear.traces import Array, Separation, joined, rms
from obnshear.volume import Volume, spread

PROGRAM = "sfhpas"
_TRAINING_SAMPLES = 2**24
_MOSTLY_SLOW = 0.25  # of the horizontals' energy. The Scholte waves of a shallow cable hold under a tenth


def _usable(data: Array) -> bool:
    return bool(data.any() and np.isfinite(data).all())


def train_hpas(
    vertical: Volume, horizontals: Sequence[Volume], lines: Sequence[Line], dt: float, settings: HpasSettings
) -> Model:
    count, traces, samples = vertical.shape
    screened, *others = (ScreenedVolume(each, dt) for each in (vertical, *horizontals))

    def live_gathers() -> Iterator[TrainingGather]:
        for number in spread(count, min(settings.ntrain, _TRAINING_SAMPLES // (traces * samples))):
            live = [each[number] for each in others if _usable(each.raw[number])]
            if live and _usable(vertical[number]):
                yield TrainingGather(screened[number], live, lines[number], dt)

    with computing(settings) as device:
        if not (first := next(gathers := live_gathers(), None)):
            raise ObnshearError("no gather has both a live Z and a live horizontal; expected something to train on")
        is_slow = settings.recipe == "published" or slowshear.slow_share(first, settings, device) > _MOSTLY_SLOW
        method = slowshear if is_slow else converted
        network, architecture, scaling, histories, report = method.fit(
            itertools.chain([first], gathers), settings, device
        )
    counts = {"Z": screened.counts, "the horizontals": sum((each.counts for each in others), Counter())}
    report = joined(set_aside(counts), f"{settings.recipe} recipe, {report}")
    return to_model(PROGRAM, network, architecture, scaling, histories, report)


def apply_hpas(
    model: Model, z: Array, settings: Compute, horizontals: Mapping[str, Array] | None = None, line: Line | None = None
) -> Separation:
    screened = ScreenedGather(z, (horizontals or {}) if follows_moveout(model) else {}, model.scaling["dt"])
    with computing(settings) as device, torch.no_grad():
        data = to_tensor(screened.main, device, scale := rms(screened.main))
        if follows_moveout(model):
            noise = converted.noise(model, data, [each for each in screened.others.values() if each.any()], line)
        else:
            noise = slowshear.noise(model, data)
        return screened.separate(to_array(noise, scale))
