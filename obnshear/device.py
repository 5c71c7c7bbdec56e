"""The one device helper: where to compute, at what precision, and what to say when memory runs out."""

import contextlib
import functools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

from obnshear.errors import MachineFault
from obnshear.params import WORKER_VARIABLE, Compute
from obnshear.threads import Item, Result, ahead
from obnshear.traces import Array

Read = TypeVar("Read")

CPU = torch.device("cpu")
_MOST_SIDE_BY_SIDE = 8  # more would wait for one another in the interpreter


def choose_device(name: str) -> torch.device:
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if name == "cpu" or (name == "auto" and not count):
        return torch.device("cpu")
    index = int(name.partition(":")[2] or int(os.environ.get(WORKER_VARIABLE, 0)) % max(count, 1))
    if index >= count:
        raise MachineFault(f"device={name}: torch {torch.__version__} sees {count} CUDA devices; use device=cpu")
    return torch.device("cuda", index)


def device_name(name: str) -> str:
    device = choose_device(name)
    if device.type == "cpu":
        return f"the CPU, with {torch.get_num_threads()} thread{'s' * (torch.get_num_threads() > 1)}"
    try:
        return f"{device} ({torch.cuda.get_device_name(device)})"
    except (AssertionError, NameError, RuntimeError):
        return str(device)


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


@functools.cache
def probe(device: torch.device) -> None:
    """Use each library that the methods need, once. A GPU may be visible and yet full, too old or without them."""
    if device.type == "cpu":
        return
    try:
        data = torch.ones(1, 1, 8, 8, device=device)
        solved = torch.linalg.solve_ex(torch.eye(8, device=device), data[0, 0] @ data[0, 0])[0]
        total = float(torch.fft.rfft(solved).abs().sum() + torch.nn.functional.conv2d(data, data).sum())
    except (AssertionError, RuntimeError) as error:
        raise MachineFault(
            f"{device} is visible but cannot be used ({_first_line(error)}); mend it, or set device=cpu"
        ) from None
    if not abs(total - 576) < 1:
        raise MachineFault(f"{device} gives wrong results; mend it, or set device=cpu")


@contextlib.contextmanager
def _careful_convolutions() -> Iterator[None]:
    """Otherwise cuDNN would round those that are kept out of mixed precision to as few bits, and vary between runs."""
    cudnn = torch.backends.cudnn
    # Once a caller has set torch's newer flags, reading the older one raises.
    precision = (cudnn.conv, "fp32_precision", "ieee") if hasattr(cudnn, "conv") else (cudnn, "allow_tf32", False)
    with contextlib.ExitStack() as stack:
        for owner, name, value in (precision, (cudnn, "deterministic", True)):
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield


@contextlib.contextmanager
def computing(settings: Compute) -> Iterator[torch.device]:
    """Run a method on its device with its own seed, leaving the caller's random state and flags as they were."""
    device = choose_device(settings.device)
    probe(device)
    try:
        # Every random draw is made on the CPU, so a seed means the same on any device.
        with (
            _careful_convolutions() if device.type == "cuda" else contextlib.nullcontext(),
            torch.random.fork_rng(devices=[]),
        ):
            torch.default_generator.manual_seed(settings.seed)
            yield device
    except torch.cuda.OutOfMemoryError:
        raise MachineFault(
            f"{device} ran out of memory; use smaller gathers, fewer jobs on this GPU, or device=cpu"
        ) from None
    except RuntimeError as error:
        if "can't allocate memory" in str(error) or "bad_alloc" in str(error):
            raise MachineFault("out of memory; use smaller gathers or fewer jobs") from None
        if device.type == "cuda" and re.search("CUDA|cu(DNN|BLAS|FFT|SOLVER)", str(error), re.IGNORECASE):
            raise MachineFault(f"{device} failed ({_first_line(error)})") from None
        raise


_thread_pools = functools.cache(ThreadpoolController)


def side_by_side(method: Callable[[Item], Result], items: Iterable[Item], device: torch.device) -> Iterator[Result]:
    """`map`, for a method that draws no random numbers. A CPU's cores take an item each.

    The blocks of a gather are so small that sharing each operation among the cores gains next to nothing.
    """
    threads = torch.get_num_threads()
    if device.type != "cpu" or threads == 1:
        yield from map(method, items)
        return
    # The libraries are listed here, since that can deadlock with a worker that is loading one.
    workers, pools = min(threads, _MOST_SIDE_BY_SIDE), _thread_pools()

    def share_threads() -> None:
        # For this thread only. torch.set_num_threads is for all, and breaks MKL's batched LU for good.
        torch.get_num_threads()  # a new thread's first call would undo the limit
        pools.limit(limits=threads // workers, user_api="openmp")

    yield from ahead(method, items, workers, share_threads)


def streamed(
    read: Callable[[Item], Read], method: Callable[[Read], Result], items: Iterable[Item], device: torch.device
) -> Iterator[Result]:
    """The same for `method(read(item))`. The host reads ahead, so that a GPU does not wait for the disk."""
    if device.type == "cpu" and torch.get_num_threads() > 1:
        return side_by_side(lambda item: method(read(item)), items, device)
    return map(method, ahead(read, items, 1))


def reduced_precision(device: torch.device) -> torch.dtype | None:
    """The 16-bit type in which this device runs convolutions faster than in float32, if there is one."""
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.get_device_capability(device)[0] >= 8 else torch.float16
    has_bfloat16 = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    # ONEDNN_MAX_CPU_ISA can forbid the instructions that the CPU has, and their imitation is very slow.
    return torch.bfloat16 if has_bfloat16() and torch.ops.mkldnn._is_mkldnn_bf16_supported() else None


def mixed_precision(device: torch.device) -> torch.autocast:
    dtype = reduced_precision(device)
    return torch.autocast(device.type, dtype=dtype, enabled=dtype is not None)


def to_tensor(data: np.ndarray, device: torch.device, scale: float = 1.0) -> Tensor:
    """`data / scale` as float32 on the device. The division is in float64, so any amplitude scale survives it."""
    if data.dtype == np.float32 and 1e-30 < scale < 1e30:  # where it need not be, which is three times as fast
        # One row of a reversed array is contiguous, but torch refuses its stride until it has been flattened.
        return torch.from_numpy(np.require(data, requirements=["C", "W"]).ravel()).view(data.shape).to(device) / scale
    return torch.from_numpy(np.divide(data, scale or 1.0, dtype=np.float64).astype(np.float32, order="C")).to(device)


def tensor_rms(data: Tensor) -> float:
    """Summed in float64, as `rms` is."""
    return float(torch.linalg.vector_norm(data, dtype=torch.float64)) / max(data.numel(), 1) ** 0.5


def masked(data: Tensor, mask: np.ndarray) -> Tensor:
    """Zero outside a `mask` on the host. Most masks are true throughout, and then need not cross to the device."""
    return data if mask.all() else data * torch.from_numpy(mask).to(data.device)


def to_array(data: Tensor, scale: float = 1.0) -> Array:
    """The inverse of `to_tensor`."""
    if data.dtype == torch.float32 and 1e-30 < scale < 1e30:
        return (data.detach() * scale).cpu().numpy()
    return (data.detach().cpu().double().numpy() * scale).astype(np.float32)
