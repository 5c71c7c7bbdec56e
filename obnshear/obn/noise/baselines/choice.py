"""The methods other than the default, each of which takes one line at a time."""

import numpy as np
import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.device import to_array, to_tensor
from obnshear.obn.gather import LINE, ReceiverGather, Stage
from obnshear.obn.noise.baselines.matching import matched_leak
from obnshear.obn.noise.baselines.unet import unet_leak
from obnshear.obn.noise.leakage.adaptive import adaptive_leak
from obnshear.obn.noise.leakage.fit import line_leak
from obnshear.obn.noise.mask.masking import hydrophone_of
from obnshear.obn.settings import SubtractSettings
from obnshear.traces import Array, no_curve, rms


def _line_noise(line: ReceiverGather, settings: SubtractSettings, device: torch.device, account: Account) -> Array:
    def leak(z: Tensor, horizontals: dict[str, Tensor], sound: Tensor) -> tuple[Tensor, str, Array]:
        if settings.method == "unet":
            return unet_leak(z, horizontals, sound, line.dt, settings)
        stacked = torch.stack(list(horizontals.values()))
        if settings.method == "ratio":  # which uses the horizontals only to fall back on
            return adaptive_leak(z, stacked, None, sound, line.dt, settings.longest_delay)
        return *matched_leak(z, stacked, sound, line.dt, settings), no_curve()

    z = line.read(LINE, ["z"])["z"]
    if settings.method == "ratio" and line.alive("p"):
        account.add("|Z| clipped to |P|")
        if settings.strength and z.any():
            clipped = hydrophone_of(line, LINE, device).clipped_noise(to_tensor(z, device, rms(z)), settings.strength)
            return to_array(clipped, rms(z))
    elif line.alive("x", "y") and z.any():
        return line_leak(line, leak, device, account)
    return np.zeros_like(z)


def fit_baseline(gather: ReceiverGather, settings: SubtractSettings, device: torch.device, account: Account) -> Stage:
    if gather.positioned:
        account.add(f"method={settings.method} on each line alone")
        return gather.each_line(lambda line, _: _line_noise(line, settings, device, Account()))
    noise = _line_noise(gather, settings, device, account)
    return lambda rows, data: noise[rows[1], : data["z"].shape[1]]
