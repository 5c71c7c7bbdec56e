"""One leak filter for a node under a carpet of shots.

    Z = signal + hx * X + hy * Y

The horizontals hold P waves too, and shear that the P waves excited, so a plain fit would take some signal for leak.
But the signal hardly changes with azimuth, while the horizontals turn with it. So each shot is paired with one at the
same offset on the far side of the node, and the filters are fitted to the differences of the pairs:

    minimise Σ w (ΔZ − hx * ΔX − hy * ΔY)²

The weights w are the inverse local power of what is left, so the leak is learnt where it stands alone. Shots without
such a partner teach nothing, and a node that has no pairs is left as it is.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from obnshear.device import tensor_rms, to_tensor
from obnshear.errors import warn
from obnshear.obn import policy
from obnshear.obn.gather import Components, ReceiverGather
from obnshear.obn.model import WATER_SPEED
from obnshear.obn.noise.leakage.adaptive import leakage_angle, tap_step
from obnshear.obn.noise.leakage.opposites import PairFit
from obnshear.screening.flaws import unspoilt
from obnshear.traces import Array, no_curve
from obnshear.transforms.delays import filtered
from obnshear.transforms.resample import decimate

_PAIRS, _FEWEST_PAIRS = 256, 4
_ROWS, _ROWS_WHILE_WEIGHING = 200_000, 30_000
_REWEIGHTINGS = 2
_MAX_TAPS = 192
_LEAD_TAPS = 2  # a sensor's response is causal, but the channels' clocks may differ a little
_LONGER_MARGIN = 0.001  # the share of held-out misfit that further taps must remove


@dataclass(frozen=True)
class NodeLeak:
    """`taps` is (horizontals, lags) from the lag `first` on. They act between components divided by their `sizes`."""

    report: str
    curve: Array
    taps: Tensor | None = None
    first: int = 0
    sizes: dict[str, float] = field(default_factory=dict)
    angle: float = 0.0

    def predict(self, components: Components) -> Tensor:
        assert self.taps is not None
        inputs = [components[name] / each for name, each in self.sizes.items() if name != "z"]
        return filtered(torch.stack(inputs), self.taps, self.first) * self.sizes["z"]


def _lag_choices(longest: int, samples: int) -> list[tuple[range, float]]:
    """From few taps to many, each with the margin by which it must beat the best before it."""
    longest, lead = min(longest, _MAX_TAPS, samples // 4), min(_LEAD_TAPS, samples // 4)
    lengths = sorted({min(longest, taps) for taps in (0, 4, 12, longest // 3, 2 * longest // 3, longest)})
    causal = [(range(-min(lead, taps), taps + 1), _LONGER_MARGIN) for taps in lengths]
    return [*causal, (range(-max(longest // 4, lead), longest + 1), policy.ACAUSAL_MARGIN)]


def learn_leak(node: ReceiverGather, names: list[str], length: float) -> NodeLeak:
    """The filter of the named horizontals, with delays of up to `length` seconds."""
    # The pairs: of shots whose direct wave arrives within the record, if there are enough of those.
    usable, device = node.usable("z", *names), node.device
    reached = usable & (node.spread.offset < WATER_SPEED * node.dt * node.shape[2])
    pairs = node.spread.geometry.opposite_pairs(reached if reached.sum() >= 2 * _PAIRS else usable, _PAIRS)
    if pairs.shape[1] < _FEWEST_PAIRS:
        warn("the live shots lie along one azimuth, so leakage cannot be told from P waves; none is removed")
        return NodeLeak("no leak filter", no_curve())
    raw, good = node.sample(["z", *names], pairs.ravel())
    sizes = {name: tensor_rms(each) or 1.0 for name, each in zip(["z", *names], raw, strict=True)}
    data = torch.stack([each / size for each, size in zip(raw, sizes.values(), strict=True)])

    # The fit, at the horizontals' bandwidth, on (components, two shots, pairs, time).
    step = tap_step(data[1:], node.dt)
    data, dt = decimate(data, step).unflatten(1, pairs.shape), node.dt * step
    choices = _lag_choices(round(length / dt), data.shape[-1])
    both_good = torch.from_numpy(
        np.logical_and(*np.split(unspoilt(good, round(length / node.dt) + step)[:, ::step], 2))
    ).to(device)
    water_time = to_tensor(node.spread.offset.flat[pairs[0]] / WATER_SPEED, device)
    fit, losses = PairFit(data, both_good, water_time, choices[-1][0], dt), [(0.0, 0.0)]
    for turn in range(_REWEIGHTINGS + 1):
        lags = fit.refit(choices, _ROWS if turn == _REWEIGHTINGS else _ROWS_WHILE_WEIGHING)
        in_pairs, in_z = fit.gains()
        losses.append((-fit.gains(held_out=False)[0], -in_pairs))

    # How far to trust it, and its taps at the full sampling.
    trust, curve = policy.paired_leak_trust(in_pairs, in_z), np.array(losses).T
    gain = f"held-out improvement {in_pairs:.2f} dB in {pairs.shape[1]} pairs of shots and {in_z:.2f} dB in Z"
    if not trust:
        return NodeLeak(f"no filter, since its {gain} is too small to be leakage", curve)
    taps = data.new_zeros(len(names), (len(lags) - 1) * step + 1)
    taps[:, ::step] = trust * fit.taps.narrow(1, lags[0] - choices[-1][0][0], len(lags))
    faded = f", applied at {trust:.0%}" * (trust < 1)
    report = f"one filter from {1e3 * dt * lags[0]:g} to {1e3 * dt * lags[-1]:g} ms, {gain}{faded}"
    leak = NodeLeak(report, curve, taps, lags[0] * step, sizes)
    size = tensor_rms(leak.predict(dict(zip(sizes, raw, strict=True)))) * node.scales["z"]
    return replace(leak, angle=leakage_angle(size, [sizes[name] * node.scales[name] for name in names]))
