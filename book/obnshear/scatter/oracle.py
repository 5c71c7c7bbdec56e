"""The best that any mask can do: a Wiener gain in local f-k that knows the signal and the noise."""

import numpy as np
import torch

from obnshear.io.header import Axis, Header
from obnshear.traces import Array
from obnshear.transforms.localfk import GatherFrame
from obnshear.transforms.resample import power_of


def true_mask(z: Array, header: Header, truth: Array) -> tuple[Array, list[Axis]]:
    frame = GatherFrame(torch.ones(z.shape[1:], dtype=torch.bool), header.dt, 1, (64, 0.32))
    lines = []
    for pair in np.stack([z, truth], 1) / z.std():
        noisy, signal = frame.forward(torch.from_numpy(pair))
        kept = power_of(signal) / (power_of(signal) + power_of(noisy - signal) + 1e-30)
        lines.append(frame.inverse(kept * noisy).numpy() * z.std())
    return np.array(lines), [header.axis(number) for number in (1, 2, 3)]
