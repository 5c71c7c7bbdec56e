"""The Python API. Arrays are (..., traces, time), as RSF axes 3, 2 and 1 come into numpy.

`dt` is the sample interval in seconds, and `dx` and `offsets` are in metres.

Each function imports its method when called, so that importing obnshear does not load torch.
"""

from numpy.typing import ArrayLike

from obnshear.arrays import as_gathers, as_offsets, as_volume, each_gather, interval, spacing
from obnshear.gather import RadonSeparation, Separation, UpDown
from obnshear.nets.model import Model
from obnshear.params import Compute
from obnshear.shear.settings import HpasSettings, PolarSettings, RadonSettings, SubtractSettings, UpDownSettings
from obnshear.shear.slopes import panel_axis


def subtract(
    z: ArrayLike,
    *,
    dt: float,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    p: ArrayLike | None = None,
    settings: SubtractSettings | None = None,
) -> Separation:
    """Remove shear leakage and, with `p`, scattered Vz noise from Z, as sfobnsub does."""
    from obnshear.shear.subtract import subtract_gather

    chosen, seconds = settings or SubtractSettings(), interval(dt)
    return each_gather(lambda one, others: subtract_gather(one, others, seconds, chosen), *as_gathers(z, x=x, y=y, p=p))


def updown(z: ArrayLike, *, p: ArrayLike, dt: float, dx: float, settings: UpDownSettings | None = None) -> UpDown:
    """Separate up- and downgoing waves and Vz noise, as sfjsr does."""
    from obnshear.shear.updown import updown_gather

    chosen, sampling = settings or UpDownSettings(), (interval(dt), spacing(dx))
    return each_gather(lambda one, others: updown_gather(one, others["p"], *sampling, chosen), *as_gathers(z, p=p))


def radon_shear(
    z: ArrayLike, *, dt: float, offsets: ArrayLike, panel: bool = False, settings: RadonSettings | None = None
) -> RadonSeparation:
    """Remove slow shear by moveout, as sfradonshear does. `panel` asks for the tau-p panel too."""
    from obnshear.shear.moveout import radon_gather

    chosen, seconds, (data, _) = settings or RadonSettings(), interval(dt), as_gathers(z)
    metres = as_offsets(offsets, data)
    slopes = panel_axis(chosen, metres, seconds).values if panel else None
    return each_gather(
        lambda one, its: radon_gather(one, its["offsets"], seconds, chosen, slopes), data, {"offsets": metres}
    )


def polar_shear(
    z: ArrayLike,
    *,
    dt: float,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    settings: PolarSettings | None = None,
) -> Separation:
    """Remove shear by its polarisation, as sfpolarshear does."""
    from obnshear.shear.polarisation import polar_gather

    chosen, seconds = settings or PolarSettings(), interval(dt)
    return each_gather(lambda one, others: polar_gather(one, others, seconds, chosen), *as_gathers(z, x=x, y=y))


def train_hpas(
    z: ArrayLike,
    *,
    dt: float,
    offsets: ArrayLike,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    settings: HpasSettings | None = None,
) -> Model:
    """Train the model of sfhpas."""
    from obnshear.shear import hpas

    data, others = as_gathers(z, x=x, y=y)
    metres = as_offsets(offsets, data).reshape(-1, data.shape[-2])
    horizontals = [as_volume(each) for each in others.values()]
    return hpas.train_hpas(as_volume(data), horizontals, metres, interval(dt), settings or HpasSettings())


def apply_model(model: Model, data: ArrayLike, *, dt: float, settings: Compute | None = None) -> Separation:
    """Do what the program that trained `model` does with load=. Of `settings`, only the device matters."""
    from obnshear.shear.hpas import apply_hpas

    chosen, methods = settings or Compute(), {"sfhpas": apply_hpas}
    model._check(model.program if model.program in methods else " or ".join(methods), interval(dt))
    return each_gather(lambda one, _: methods[model.program](model, one, chosen), *as_gathers(data))
