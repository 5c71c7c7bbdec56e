"""Scattered Vz noise on a single line, where a wave's direction is its dip in f-k."""

import functools
import math
from dataclasses import replace

import torch
from torch import Tensor

from obnshear.node.line import LineSea, after_first_arrival, find_line_sea, line_band
from obnshear.node.relation import Relation
from obnshear.node.water import WATER_SPEED, Water
from obnshear.scatter.hydrophone import Hydrophone
from obnshear.scatter.mask import MaskedGather
from obnshear.scatter.removal import Account, choose_mask, filter_share
from obnshear.scatter.response import Lesson, Response, angle_shapes, learn_response, predict
from obnshear.transforms.resample import Band

_DIPS, _WAVENUMBERS = 7, 5
_PATCHES = 12
_FIRST_Z_LAG = 2.2  # later than on a carpet, since one line holds so few waves that Z could be learnt by heart
_FEWEST_SAMPLES, _FEWEST_TRACES = 64, 8
_LEAST_EXPLAINED = 0.15


def _learn(components: dict[str, Tensor], sea: LineSea, weights: Tensor, band: Band) -> tuple[Response, Tensor]:
    """The response, and the noise that it predicts."""
    water, relation, traces = sea.water, sea.relation, len(weights)
    sizes = {name: (each * weights).norm() + 1e-30 for name, each in components.items()}
    data = {name: each * (sizes["z"] / sizes[name]) for name, each in components.items()}
    # Without a distance between the traces there are no angles, but the taps can still reach across them.
    position, count = (water.wavenumber + 0.5, _WAVENUMBERS) if water.is_vertical else ((water.sine + 1) / 2, _DIPS)
    shapes = angle_shapes(position.clamp(0, 1), count)

    def by_angle(component: Tensor) -> Tensor:
        return water.filtered(component, shapes)

    periods, around = after_first_arrival(data["p"], water), weights.new_ones(traces, 1)
    pulse = torch.sin(torch.pi / 2 * (1.75 - (periods - 0.25).abs()).clamp(0, 1)) ** 2
    lesson = Lesson(
        relation=relation,
        band=band,
        components=data,
        sides={name: each - relation.mirror(each) for name, each in data.items()},
        by_angle=by_angle,
        around=around,
        direct_wave=water.filtered(data["p"] * pulse, water.cosine),
        weights=weights,
        patches=torch.arange(traces, device=weights.device) * _PATCHES // traces,
        first_z_lag=_FIRST_Z_LAG,
    )
    response = learn_response(lesson)
    return response, predict(torch.cat([by_angle(each) for each in data.values()]), around, response.taps, band)


class Line:
    """One gather. `components` are (traces, time) by name, with "z" and "p". `dx` is None if it is not known."""

    def __init__(self, components: dict[str, Tensor], good: Tensor, dt: float, dx: float | None) -> None:
        self._components, self._band = components, line_band(components["z"], components["p"], dt)
        self._p = self._band.down(components["p"])
        # With a component missing, the others' shares would no longer cancel the signal that they hold.
        self._whole = torch.stack([each.any(1, keepdim=True) for each in components.values()]).all(0)
        self._good = good[:, :: self._band.step] & self._whole
        self._waters = [Water(self._p, self._band.dt, each, WATER_SPEED) for each in (dx, math.inf) if each]

    def _sea(self, z: Tensor) -> LineSea | None:
        if z.shape[0] < _FEWEST_TRACES or self._p.shape[1] < _FEWEST_SAMPLES:
            return None
        sea = find_line_sea(self._band.down(z), self._p, self._good, self._waters)
        return sea if sea and sea.explained > _LEAST_EXPLAINED else None

    def noise(self, leak: Tensor, hydrophone: Hydrophone, strength: float, account: Account) -> Tensor:
        """All the noise in Z, given the `leak` found from the horizontals."""
        z, band = self._components["z"], self._band
        sea = self._sea(z - leak)
        # On one line the horizontals may predict the signal too. Then Z obeys the sea surface better as it was.
        if leak.any() and (untouched := self._sea(z)) and (not sea or untouched.explained > sea.explained):
            sea, leak = untouched, torch.zeros_like(leak)
            account.add("but the sea surface shows that it takes signal, so it is not used")

        horizontals = [each for name, each in self._components.items() if name in "xy"]
        masked = functools.partial(
            MaskedGather, hydrophone, horizontals=torch.stack(horizontals) if horizontals else None
        )
        noise, gather = leak, masked(z - leak, predicted=None)

        if sea:
            gain = torch.linspace(0, 1, self._good.shape[1], device=z.device)
            weights = gain * self._good * (gain < 0.98)
            sea = replace(sea, relation=replace(sea.relation, weights=sea.relation.weights * weights))
            account.add(f"sea-surface echo at {sea.relation.delay:.3f} s")
            components = {name: band.down(each) for name, each in (self._components | {"z": z - leak}).items()}
            response, predicted = _learn(components, sea, weights, band)
            if share := filter_share(response, [gather], strength, account):
                predicted = band.up(predicted, z.shape[1]) * self._whole
                noise = leak + share * predicted
                gather = masked(z - noise, predicted=predicted)
        else:
            account.add("no scattering filter, since the record shows no sea-surface echo")

        def judge(weights: Tensor, strength: float) -> tuple[Relation, Tensor, Tensor]:
            assert sea
            return sea.relation, band.down(z - noise), band.down(z - noise - gather.noise(weights, strength))

        if not (mask := choose_mask([gather], strength, judge if sea else None, account)):
            return noise
        leftover = gather.leftover(mask.weights, leak) if leak.any() else 0
        return noise + mask.share * (gather.noise(mask.weights, mask.strength) + leftover)
