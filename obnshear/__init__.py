"""Self-supervised seismic denoising. The names here are the public Python API; the modules below are not."""

from obnshear.api import subtract, updown
from obnshear.errors import ObnshearError, ObnshearWarning
from obnshear.gather import Separation, UpDown
from obnshear.shear.settings import SubtractSettings, UpDownSettings
from obnshear.version import VERSION

__version__ = VERSION

__all__ = [
    "ObnshearError",
    "ObnshearWarning",
    "Separation",
    "SubtractSettings",
    "UpDown",
    "UpDownSettings",
    "subtract",
    "updown",
]
