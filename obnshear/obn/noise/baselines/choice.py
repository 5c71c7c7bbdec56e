"""The methods other than the default that use the horizontals, each of which takes one block of a line at a time."""

import torch
from torch import Tensor

from obnshear.account import Account
from obnshear.device import tensor_rms
from obnshear.obn.gather import Components, ReceiverGather
from obnshear.obn.geometry import Rows
from obnshear.obn.noise.baselines.matching import matched_leak
from obnshear.obn.noise.baselines.unet import unet_leak
from obnshear.obn.noise.leakage.adaptive import leakage_angle
from obnshear.obn.noise.leakage.fit import fit_for_leakage, record_leak
from obnshear.obn.settings import SubtractSettings
from obnshear.traces import no_curve
from obnshear.volume import Volume

_HALO = 32


def write_baseline(gather: ReceiverGather, settings: SubtractSettings, noise: Volume, account: Account) -> None:
    """Each method gets Z and the horizontals at unit RMS."""
    is_whole = gather.shape[:2] == (1, gather.block_width)
    account.add(f"method={settings.method} on each line alone" * (not is_whole))

    def leak(rows: Rows, data: Components) -> Tensor:
        sizes = {name: tensor_rms(data[name]) for name in ("z", *gather.alive("x", "y"))}
        horizontals = {name: data[name] / size for name, size in sizes.items() if size and name != "z"}
        if not (horizontals and sizes["z"]):
            return torch.zeros_like(data["z"])
        z, sound = data["z"] / sizes["z"], fit_for_leakage(gather, rows, [*horizontals], settings.longest_delay)
        live, curve = torch.from_numpy(sound).to(z.device), no_curve()
        if settings.method == "unet":
            found, report, curve = unet_leak(z, horizontals, live, gather.dt, settings)
        else:
            found, report = matched_leak(z, torch.stack([*horizontals.values()]), live, gather.dt, settings)
        if is_whole:
            z_size, *others = (sizes[name] * gather.scales[name] for name in ("z", *horizontals))
            record_leak(account, report, curve, leakage_angle(tensor_rms(found) * z_size, others))
        return found * sizes["z"]

    cleaned = gather.less(leak, halo=_HALO)
    for block in gather.blocks():
        noise[block] = cleaned.removed(block)
