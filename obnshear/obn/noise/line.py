"""Scattered Vz noise on a single line, where a wave's direction is its dip in f-k."""

import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.obn.estimate.echo import LineSea, LineWaves, after_first_arrival
from obnshear.obn.noise.mask.gain import MaskedGather
from obnshear.obn.noise.mask.hydrophone import Hydrophone
from obnshear.obn.noise.scattering.response import Lesson, Response, learn_response, predict
from obnshear.obn.operators.crossghosting import Relation
from obnshear.obn.operators.ghost import WATER_SPEED
from obnshear.obn.policy import choose_mask, filter_share
from obnshear.transforms.resample import Band

_DIPS, _WAVENUMBERS = 7, 5  # the number of shapes with which the filter varies
_PATCHES = 12  # runs of neighbouring traces that are held out together
_FIRST_Z_LAG = 2.2  # later than on a carpet, since one line holds so few waves that Z could be learnt by heart


def _learn(components: dict[str, Tensor], sea: LineSea, weights: Tensor, band: Band) -> tuple[Response, Tensor]:
    """The response, and the noise that it predicts."""
    water, relation, traces = sea.water, sea.relation, len(weights)
    sizes = {name: (each * weights).norm() + 1e-30 for name, each in components.items()}
    data = {name: each * (sizes["z"] / sizes[name]) for name, each in components.items()}
    # Without a distance between the traces there are no angles, but the taps can still reach across them.
    position, count = (water.wavenumber + 0.5, _WAVENUMBERS) if water.is_vertical else ((water.sine + 1) / 2, _DIPS)
    shapes = torch.cos(torch.pi * torch.arange(count, device=weights.device)[:, None, None] * position.clamp(0, 1))

    def by_angle(component: Tensor) -> Tensor:
        return water.filtered(component, shapes)

    periods, around = after_first_arrival(data["p"], water), weights.new_ones(traces, 1)
    # A window on the direct wave: whole from −0.5 to 1 period, and tapered over a period on either side.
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


def line_noise(
    components: dict[str, Tensor],
    leak: Tensor,
    waves: LineWaves,
    hydrophone: Hydrophone,
    strength: float,
    account: Account,
) -> Tensor:
    """All the noise in Z, given the `leak` found from the horizontals. `components` hold "z" and "p"."""
    z, band = components["z"], waves.band
    sea = waves.sea(z - leak)
    # On one line the horizontals may predict the signal too. Then Z obeys the sea surface better as it was.
    if leak.any() and (untouched := waves.sea(z)) and (not sea or untouched.explained > sea.explained):
        sea, leak = untouched, torch.zeros_like(leak)
        account.add("but the sea surface shows that it takes signal, so it is not used")
    horizontals = [each for name, each in components.items() if name in "xy"]
    stacked = torch.stack(horizontals) if horizontals else None
    noise, gather = leak, MaskedGather(hydrophone, z - leak, stacked, None)

    # The scattering filter.
    if sea:
        account.add(f"sea-surface echo at {sea.relation.delay:.3f} s", water_depth=sea.relation.delay * WATER_SPEED / 2)
        in_band = {name: band.down(each) for name, each in (components | {"z": z - leak}).items()}
        response, predicted = _learn(in_band, sea, waves.weights, band)
        if share := filter_share(response, [gather], strength, account, on_line=True):
            predicted = band.up(predicted, z.shape[1]) * waves.good
            noise = leak + share * predicted
            gather = MaskedGather(hydrophone, z - noise, stacked, predicted)
    else:
        account.add("no scattering filter, since the record shows no sea-surface echo")

    # The mask.
    def judge(weights: Tensor, strength: float) -> tuple[Relation, Tensor, Tensor]:
        assert sea
        return sea.relation, band.down(z - noise), band.down(z - noise - gather.noise(weights, strength))

    if not (mask := choose_mask([gather], strength, judge if sea else None, account)):
        return noise
    leftover = gather.leftover(mask.weights, leak) if leak.any() else 0
    return noise + mask.share * (gather.noise(mask.weights, mask.strength) + leftover)
