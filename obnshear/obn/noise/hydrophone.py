"""Whether a hydrophone can guide the denoising at all."""

import torch

from obnshear.device import masked, tensor_rms
from obnshear.obn.gather import ReceiverGather
from obnshear.transforms.smooth import smooth

_TRACES, _ENVELOPE_SECONDS, _QUIET = 64, 0.1, 0.01


def likeness(gather: ReceiverGather) -> float:
    """The correlation of P's envelope with Z's, in decibels. Both are quiet until the first arrival, and then decay."""
    (both, good), band = gather.sample(["z", "p"], gather.nearest_traces(_TRACES, "z", "p")), gather.band
    powers = (band.down(masked(each, good) / (tensor_rms(each) or 1.0)).square() for each in both)
    envelopes = torch.stack([(smooth(each, (_ENVELOPE_SECONDS / band.dt,)) + _QUIET).log() for each in powers])
    whole, start = (torch.corrcoef(each.flatten(1))[0, 1] for each in (envelopes, envelopes.tensor_split(4, 2)[0]))
    # Late Vz noise may outweigh all else on Z. Then the start speaks for P, unless P's envelope is as flat as noise's.
    return float(torch.fmax(whole, torch.minimum(start, envelopes[1].var() / envelopes[0].var())).nan_to_num(1.0))
