"""The water depth under a line whose positions are not known, from the sea surface's echo in the hydrophone."""

import functools
from collections.abc import Callable

import torch
import torch.nn.functional as F

from obnshear.obn import policy
from obnshear.obn.model import NodeModel
from obnshear.obn.operators.obliquity import OVERSAMPLING, DipAngles
from obnshear.obn.patch import Patch, explained, with_delay

_CANDIDATES, _MOST_STEPS = 4, 4


def _trial_delays(line: Patch) -> list[float]:
    """The strongest troughs of the autocorrelation. The surface reverses a wave, so the water's echo is one."""
    assert isinstance(line.waves.angles, DipAngles)
    echoes, interval = line.waves.angles.autocorrelation(line.data["p"]), line.band.dt / OVERSAMPLING
    reach = round(0.75 * line.waves.angles.period(line.data["p"]) / interval)
    nearby = F.max_pool1d(echoes.abs()[None], 2 * reach + 1, 1, reach)[0]  # the side lobe of a peak is no echo
    troughs = torch.nonzero((-echoes == nearby) & (echoes < -policy.WEAKEST_ECHO * echoes[0]))[:, 0]
    return [interval * lag for lag in troughs[echoes[troughs].argsort()[:_CANDIDATES]].tolist()]


def best_delay(quality: Callable[[float], float], start: float, step: float) -> float:
    """The peak of `quality` nearest to `start`: a few steps uphill, and then the vertex of a parabola."""
    at = functools.cache(lambda steps: quality(start + step * steps))
    best = 0
    for _ in range(_MOST_STEPS):
        best = max((best, best - 1, best + 1), key=at)
    curvature = 2 * at(best) - at(best - 1) - at(best + 1)
    vertex = (at(best + 1) - at(best - 1)) / (2 * curvature) if curvature > 0 else 0.0
    return start + step * (best + min(max(vertex, -1), 1))


def find_echo(lines: list[Patch], model: NodeModel) -> NodeModel:
    """With the depth at which cross-ghosting fits one of the `lines` best, if it fits at any."""
    trials = [(explained(with_delay(line, delay)), delay, line) for line in lines for delay in _trial_delays(line)]
    if not trials:
        return model
    best, delay, line = max(trials, key=lambda each: each[0])
    # A bubble or a bed can pass for the echo. Where there is none, all later waves go up and Z is plainly like P.
    if best < policy.ECHO_EXPLAINS or 1 - explained(with_delay(line, None)) < policy.SIMPLER_LEAVES * (1 - best):
        return model
    # Reflections pull the echo's trough aside, and cross-ghosting cancels them.
    step = line.band.dt / 4
    delay = best_delay(lambda each: explained(with_delay(line, each)), delay, step)
    depth = delay * model.water_speed / 2
    # The speed is only assumed, and the sea's varies by about a hundredth.
    return model.measured({"water_depth": depth}, {"water_depth": depth * (step / delay + 0.01)})
