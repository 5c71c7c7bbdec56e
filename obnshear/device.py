"""The one device helper: where to compute, at what precision, and what to say when memory runs out."""

import contextlib
import os
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from obnshear.errors import ObnshearError
from obnshear.gather import Array
from obnshear.params import WORKER_VARIABLE, Compute


def choose_device(name: str) -> torch.device:
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if name == "cpu" or (name == "auto" and not count):
        return torch.device("cpu")
    index = int(name.partition(":")[2] or int(os.environ.get(WORKER_VARIABLE, 0)) % max(count, 1))
    if index >= count:
        raise ObnshearError(f"device={name}: torch {torch.__version__} sees {count} CUDA devices; use device=cpu")
    return torch.device("cuda", index)


@contextlib.contextmanager
def computing(settings: Compute) -> Iterator[torch.device]:
    """Run a method on its device with its own seed, leaving the caller's random state as it was."""
    device = choose_device(settings.device)
    # Otherwise a GPU would round the convolutions that are kept out of mixed precision to as few bits.
    tf32, torch.backends.cudnn.allow_tf32 = torch.backends.cudnn.allow_tf32, False
    try:
        # Every random draw is made on the CPU, so a seed means the same on any device.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(settings.seed)
            yield device
    except torch.cuda.OutOfMemoryError:
        raise ObnshearError(
            f"{device} ran out of memory; use smaller gathers, fewer jobs on this GPU, or device=cpu"
        ) from None
    except RuntimeError as error:
        if "can't allocate memory" not in str(error):
            raise
        raise ObnshearError("out of memory; use smaller gathers or fewer jobs") from None
    finally:
        torch.backends.cudnn.allow_tf32 = tf32


def reduced_precision(device: torch.device) -> torch.dtype | None:
    """The 16-bit type in which this device runs convolutions faster than in float32, if there is one."""
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.get_device_capability(device)[0] >= 8 else torch.float16
    has_bfloat16 = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.bfloat16 if has_bfloat16() else None


def mixed_precision(device: torch.device) -> torch.autocast:
    dtype = reduced_precision(device)
    return torch.autocast(device.type, dtype=dtype, enabled=dtype is not None)


def to_tensor(data: Array, device: torch.device, scale: float = 1.0) -> Tensor:
    """`data / scale` as float32 on the device. The division is in float64, so any amplitude scale survives it."""
    if data.dtype == np.float32 and 1e-30 < scale < 1e30:  # where it need not be, which is three times as fast
        return torch.from_numpy(np.divide(data, np.float32(scale), order="C")).to(device)
    return torch.from_numpy(np.divide(data, scale or 1.0, dtype=np.float64).astype(np.float32, order="C")).to(device)


def to_array(data: Tensor, scale: float = 1.0) -> Array:
    """The inverse of `to_tensor`."""
    return (data.detach().cpu().double().numpy() * scale).astype(np.float32)
