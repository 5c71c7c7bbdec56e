"""The Python API. Arrays are (..., traces, time), as RSF axes 3, 2 and 1 come into numpy.

`dt` is the sample interval in seconds, and `dx` and `offsets` are in metres. An m8r file will do for
any array, and as the main input it gives `dt`.

Each function imports its method when called, so that importing obnshear does not load torch.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from obnshear.account import Account
from obnshear.arrays import (
    as_cubes,
    as_gathers,
    as_lines,
    as_places,
    as_positions,
    as_samples,
    as_velocity,
    as_volume,
    each_cube,
    each_gather,
    interval,
    like_receivers,
    receiver_gathers,
    spacing,
    with_models,
)
from obnshear.cube.settings import MrnSettings, MssaSettings
from obnshear.errors import ObnshearError
from obnshear.io.modelfile import Model
from obnshear.neighbourhood import nearest_others
from obnshear.obn.model import NodeModel
from obnshear.obn.records import Record
from obnshear.obn.settings import CalibrateSettings, SubtractSettings, UpDownSettings
from obnshear.params import Compute
from obnshear.slow.line import Line
from obnshear.slow.settings import HpasSettings, PolarSettings, RadonSettings
from obnshear.slow.slopes import panel_axis
from obnshear.streamer.settings import BlindTraceSettings, SwellSettings
from obnshear.traces import Array, RadonSeparation, Separation, UpDown
from obnshear.volume import Volume

if TYPE_CHECKING:
    from obnshear.obn.gather import ReceiverGather


def calibrate(
    z: ArrayLike,
    *,
    dt: float | None = None,
    dx: float | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    p: ArrayLike | None = None,
    sx: ArrayLike | None = None,
    sy: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
    settings: CalibrateSettings | None = None,
) -> list[Record]:
    """Measure each node as it lies, as sfobncal does. The records suit `cal` of `subtract` and `updown`.

    The record's clock starts at its first sample.
    """
    from obnshear.obn.pipeline import measure

    chosen, seconds, (data, others) = settings or CalibrateSettings(), interval(dt, z), as_gathers(z, x=x, y=y, p=p)
    gathers = receiver_gathers(data, others, seconds, as_positions(sx, sy, data), offsets, dx)
    return [measure(gather, NodeModel(), chosen, Account()) for gather in gathers]


def subtract(
    z: ArrayLike,
    *,
    dt: float | None = None,
    dx: float | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    p: ArrayLike | None = None,
    sx: ArrayLike | None = None,
    sy: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
    cal: Record | Sequence[Record] | None = None,
    nodes: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    settings: SubtractSettings | None = None,
) -> Separation:
    """Remove shear leakage and, with `p`, scattered Vz noise from Z, as sfobnsub does.

    With `sx` and `sy`, each shot's position from its node, the data are (..., lines, shots, time). Lines may
    have `offsets` instead, or only `dx`, which gives the waves' angles. `cal` is one record for all, or one for each.
    With `neighbours` in the settings, `nodes` may give each receiver's map position as (..., 2), in metres.
    `weight` is like `z`, from 0 to 1, and scales what is removed.
    """
    from obnshear.obn.pipeline import denoise
    from obnshear.obn.together import clean_together

    chosen, seconds, (data, others) = settings or SubtractSettings(), interval(dt, z), as_gathers(z, x=x, y=y, p=p)
    if not others:
        raise ObnshearError("found none of x=, y= and p=, expected at least one")
    if (chosen.method == "ratio" or chosen.neighbours) and p is None:
        raise ObnshearError(f"{'neighbours=' if chosen.neighbours else 'method=ratio'} needs p=, which is missing")

    def one(gather: "ReceiverGather", given: NodeModel) -> tuple["ReceiverGather", Volume, Account]:
        noise, account = np.zeros(gather.shape, np.float32), Account()
        denoise(gather, given, chosen, noise, account)
        return gather, noise, account

    positions = as_positions(sx, sy, data)
    gathers = functools.partial(receiver_gathers, data, others, seconds, positions, offsets, dx, weight)
    receivers = with_models(gathers(), cal, data.shape, bool(positions))
    if chosen.neighbours:
        nearest = nearest_others(as_places(nodes, [each.headers for each in gathers()]), chosen.neighbours)
        cleaned = clean_together(receivers, nearest, chosen, lambda shape: np.zeros(shape, np.float32))
    else:
        cleaned = itertools.starmap(one, receivers)
    results = (
        Separation(gather.raw["z"][...] - noise[...], noise[...], account.report, account.curve)
        for gather, noise, account in cleaned
    )
    return like_receivers(results, data.shape, bool(positions))


def updown(
    z: ArrayLike,
    *,
    p: ArrayLike,
    dt: float | None = None,
    dx: float | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    sx: ArrayLike | None = None,
    sy: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
    decon: bool = False,
    cal: Record | Sequence[Record] | None = None,
    weight: ArrayLike | None = None,
    settings: UpDownSettings | None = None,
) -> UpDown:
    """Separate up- and downgoing waves and Vz noise, as sfjsr does. `decon` asks for their quotient too.

    Give `dx`; or for lines of uneven shots `offsets`; or for whole nodes `sx` and `sy`. `x` and `y` level Z.
    `weight` is as in `subtract`.
    """
    from obnshear.obn.pipeline import Fields, decompose

    chosen, seconds, (data, others) = settings or UpDownSettings(), interval(dt, z), as_gathers(z, p=p, x=x, y=y)

    def one(gather: "ReceiverGather", given: NodeModel) -> UpDown:
        noise, up, quotient = (np.zeros(shape, "f4") for shape in (*[gather.shape] * 2, gather.shape if decon else 0))
        fields, account = Fields(noise, up, quotient if decon else None, lambda shape: np.zeros(shape, "f4")), Account()
        matching = decompose(gather, given, chosen, fields, account)
        signal, down = gather.raw["z"][...] - noise, gather.raw["p"][...] - up
        return UpDown(signal, noise, account.report, up=up, down=down, filter=matching, decon=quotient)

    positions = as_positions(sx, sy, data)
    metres = None if positions or offsets is not None else spacing(dx)
    gathers = receiver_gathers(data, others, seconds, positions, offsets, metres, weight)
    receivers = with_models(gathers, cal, data.shape, bool(positions))
    return like_receivers(itertools.starmap(one, receivers), data.shape, bool(positions))


def radon_shear(
    z: ArrayLike,
    *,
    dt: float | None = None,
    offsets: ArrayLike | None = None,
    sx: ArrayLike | None = None,
    sy: ArrayLike | None = None,
    vnmo: ArrayLike | None = None,
    panel: bool = False,
    settings: RadonSettings | None = None,
) -> RadonSeparation:
    """Remove shear by moveout, as sfradonshear does. `panel` asks for the tau-p panel too.

    Give `offsets`, or for a node's lines `sx` and `sy`. `vnmo` is a speed, pairs of a time and a speed, or "auto".
    """
    from obnshear.slow.taup import radon_gather

    chosen, seconds, (data, _) = settings or RadonSettings(), interval(dt, z), as_gathers(z)
    lines, velocity, times = as_lines(offsets, sx, sy, data), as_velocity(vnmo), seconds * np.arange(data.shape[-1])
    slopes = panel_axis(chosen, lines["along"], seconds).values if panel else None
    return each_gather(
        lambda one, its: radon_gather(one, Line(**its, times=times), seconds, chosen, slopes, velocity), data, lines
    )


def polar_shear(
    z: ArrayLike,
    *,
    dt: float | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    settings: PolarSettings | None = None,
) -> Separation:
    """Remove shear by its polarisation, as sfpolarshear does."""
    from obnshear.slow.polarisation import polar_gather

    chosen, seconds = settings or PolarSettings(), interval(dt, z)
    return each_gather(lambda one, others: polar_gather(one, others, seconds, chosen), *as_gathers(z, x=x, y=y))


def train_hpas(
    z: ArrayLike,
    *,
    dt: float | None = None,
    offsets: ArrayLike | None = None,
    sx: ArrayLike | None = None,
    sy: ArrayLike | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    settings: HpasSettings | None = None,
) -> Model:
    """Train the model of sfhpas. Give `offsets`, or for a node's lines `sx` and `sy`."""
    from obnshear.slow import hpas

    seconds, (data, others) = interval(dt, z), as_gathers(z, x=x, y=y)
    along, offset = (each.reshape(-1, data.shape[-2]) for each in as_lines(offsets, sx, sy, data).values())
    lines = [Line(along[n], offset[n], seconds * np.arange(data.shape[-1])) for n in range(len(along))]
    horizontals = [as_volume(each) for each in others.values()]
    return hpas.train_hpas(as_volume(data), horizontals, lines, seconds, settings or HpasSettings())


def train_swellnet(
    clean: ArrayLike, records: ArrayLike, *, dt: float | None = None, settings: SwellSettings | None = None
) -> Model:
    """Train the model of sfswellnet on clean shots and noise records."""
    from obnshear.streamer import swell

    shots, noise = as_volume(as_samples("clean", clean)), as_volume(as_samples("records", records))
    return swell.train_swellnet(shots, noise, interval(dt, clean), settings or SwellSettings())


def train_btn(noise_model: ArrayLike, *, dt: float | None = None, settings: BlindTraceSettings | None = None) -> Model:
    """Train the model of sfbtn."""
    from obnshear.streamer import addback

    chosen, data = settings or BlindTraceSettings(), as_samples("noise_model", noise_model)
    return addback.train_btn(as_cubes(data, chosen.axis == 3), interval(dt, noise_model), chosen)


def train_mrn(cube: ArrayLike, *, dt: float | None = None, settings: MrnSettings | None = None) -> Model:
    """Train the model of sfmrn on a (lines, traces, time) cube or a section."""
    from obnshear.cube import mrn

    return mrn.train_mrn(as_cubes(as_samples("cube", cube)), interval(dt, cube), settings or MrnSettings())


def mssa(cube: ArrayLike, *, dt: float | None = None, settings: MssaSettings | None = None) -> Separation:
    """Remove random noise by rank reduction, as sfmssa does."""
    from obnshear.cube.mssa import mssa_cube

    chosen, seconds = settings or MssaSettings(), interval(dt, cube)
    return each_cube(lambda one, result: mssa_cube(one, result, seconds, chosen), as_samples("cube", cube))


def apply_model(
    model: Model,
    data: ArrayLike,
    *,
    dt: float | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
    sx: ArrayLike | None = None,
    sy: ArrayLike | None = None,
    settings: Compute | None = None,
) -> Separation:
    """Do what the program that trained `model` does with load=. Of `settings`, only the device matters.

    A model of sfbtn takes common-channel gathers, and its `signal` is what it finds in them. Only sfhpas uses the
    horizontals and the offsets or positions, and removes more converted waves with them.
    """
    from obnshear.cube.mrn import apply_mrn
    from obnshear.slow.hpas import apply_hpas
    from obnshear.streamer.addback import apply_btn
    from obnshear.streamer.swell import apply_swellnet

    chosen = settings or Compute()
    methods: dict[str, Callable[[Model, Array, Compute], Separation]] = {
        "sfswellnet": apply_swellnet,
        "sfbtn": apply_btn,
    }
    known = ["sfhpas", *methods, "sfmrn"]
    model._check(model.program if model.program in known else " or ".join(known), interval(dt, data))
    if model.program == "sfhpas":
        z, others = as_gathers(data, x=x, y=y)
        placed = as_lines(offsets, sx, sy, z) if any(each is not None for each in (offsets, sx, sy)) else {}
        times = model.scaling["dt"] * np.arange(z.shape[-1])

        def on_line(one: Array, its: dict[str, Array]) -> Separation:
            line = Line(its.pop("along"), its.pop("offset"), times) if placed else None
            return apply_hpas(model, one, chosen, its, line)

        return each_gather(on_line, z, others | placed)
    if model.program == "sfmrn":
        return each_cube(lambda one, result: apply_mrn(model, one, result, chosen), as_samples("the input", data))
    return each_gather(lambda one, _: methods[model.program](model, one, chosen), *as_gathers(data))
