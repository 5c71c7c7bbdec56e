"""Self-supervised seismic denoising. The names here are the public Python API; the modules below are not."""

from obnshear.api import apply_model, polar_shear, radon_shear, subtract, train_hpas, updown
from obnshear.errors import ObnshearError, ObnshearWarning
from obnshear.gather import RadonSeparation, Separation, UpDown
from obnshear.nets.model import Model
from obnshear.params import Compute
from obnshear.shear.settings import HpasSettings, PolarSettings, RadonSettings, SubtractSettings, UpDownSettings
from obnshear.version import VERSION

__version__ = VERSION

__all__ = [
    "Compute",
    "HpasSettings",
    "Model",
    "ObnshearError",
    "ObnshearWarning",
    "PolarSettings",
    "RadonSeparation",
    "RadonSettings",
    "Separation",
    "SubtractSettings",
    "UpDown",
    "UpDownSettings",
    "apply_model",
    "polar_shear",
    "radon_shear",
    "subtract",
    "train_hpas",
    "updown",
]
