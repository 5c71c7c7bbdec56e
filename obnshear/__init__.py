"""Self-supervised seismic denoising. The names here are the public Python API; the modules below are not."""

from obnshear.api import (
    apply_model,
    calibrate,
    mssa,
    polar_shear,
    radon_shear,
    subtract,
    train_btn,
    train_hpas,
    train_mrn,
    train_swellnet,
    updown,
)
from obnshear.cube.settings import MrnSettings, MssaSettings
from obnshear.errors import ObnshearError, ObnshearWarning
from obnshear.io.modelfile import Model
from obnshear.obn.settings import CalibrateSettings, SubtractSettings, UpDownSettings
from obnshear.params import Compute
from obnshear.slow.settings import HpasSettings, PolarSettings, RadonSettings
from obnshear.streamer.settings import BlindTraceSettings, SwellSettings
from obnshear.traces import RadonSeparation, Separation, UpDown
from obnshear.version import VERSION

__version__ = VERSION

__all__ = [
    "BlindTraceSettings",
    "CalibrateSettings",
    "Compute",
    "HpasSettings",
    "Model",
    "MrnSettings",
    "MssaSettings",
    "ObnshearError",
    "ObnshearWarning",
    "PolarSettings",
    "RadonSeparation",
    "RadonSettings",
    "Separation",
    "SubtractSettings",
    "SwellSettings",
    "UpDown",
    "UpDownSettings",
    "apply_model",
    "calibrate",
    "mssa",
    "polar_shear",
    "radon_shear",
    "subtract",
    "train_btn",
    "train_hpas",
    "train_mrn",
    "train_swellnet",
    "updown",
]
