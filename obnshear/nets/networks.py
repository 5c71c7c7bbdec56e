"""Between a model's plain description and a torch network."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import nn

from obnshear.errors import ObnshearError
from obnshear.io.modelfile import Model
from obnshear.nets.bands import BandUNet
from obnshear.nets.blindtrace import BlindTraceNet
from obnshear.nets.dncnn import DnCNN
from obnshear.nets.mresunet import MResUNet
from obnshear.nets.plainunet import UNet
from obnshear.nets.residual import ShearNet, SwellNet
from obnshear.nets.sharenet import ShareNet
from obnshear.nets.training import History

# These names, the networks' arguments and their weights' names are in users' model files.
_KINDS: dict[str, Callable[..., nn.Module]] = {
    "dncnn": DnCNN,
    "unet": UNet,
    "band_unet": BandUNet,
    "blind_trace": BlindTraceNet,
    "m_resunet": MResUNet,
    "swell": SwellNet,
    "shear": ShearNet,
    "share": ShareNet,
}
_LARGEST = {"width": 256, "depth": 64, "levels": 4}
_MOST_OF_OTHERS = 32  # channels, or entries of a list
_last: list[Any] = []


def build(architecture: dict[str, Any]) -> nn.Module:
    network = _KINDS[architecture["kind"]](**{key: value for key, value in architecture.items() if key != "kind"})
    for each in network.parameters():
        if each.ndim > 3:  # the order that the convolutions work in, which saves a copy at each use
            each.data = each.data.movedim(1, -1).contiguous().movedim(-1, 1)
    return network


def to_model(
    program: str,
    network: nn.Module,
    architecture: dict[str, Any],
    scaling: dict[str, Any],
    histories: list[History],
    report: str,
) -> Model:
    weights = {name: value.detach().cpu().contiguous().numpy().copy() for name, value in network.state_dict().items()}
    return Model(program, architecture, scaling, weights, report, np.hstack([each.curve for each in histories]))


def untrained(architecture: dict[str, Any], device: torch.device) -> nn.Module:
    """With a last layer of zeros, so that it starts by predicting nothing."""
    network = build(architecture).to(device)
    nn.init.zeros_(network.get_parameter("last.weight"))
    return network


def to_network(model: Model, device: torch.device) -> nn.Module:
    """It is kept while the same weights are asked for, as for each gather of a file."""
    key = (
        repr(model.architecture),
        device,
        [zlib.crc32(np.ascontiguousarray(each).data) for each in model.weights.values()],
    )
    if not _last or _last[0] != key:
        _last[:] = key, _loaded(model, device)
    return _last[1]


def _loaded(model: Model, device: torch.device) -> nn.Module:
    try:
        # The description comes from a file, and must not be able to ask for any amount of memory.
        for key, value in model.architecture.items():
            if (len(value) if isinstance(value, str | list) else value) > _LARGEST.get(key, _MOST_OF_OTHERS):
                raise KeyError
        network = build(model.architecture)
        network.load_state_dict({name: torch.tensor(value) for name, value in model.weights.items()})
    except (KeyError, TypeError, ValueError, RuntimeError):
        raise ObnshearError(
            f"the model's weights do not fit a known architecture: {model.architecture!s:.200}"
        ) from None
    return network.to(device).eval()
