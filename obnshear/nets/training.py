"""The one training loop."""

import copy
import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from obnshear.device import mixed_precision, reduced_precision
from obnshear.errors import ObnshearError
from obnshear.nets.eigenbasis import EigenbasisAdam
from obnshear.params import MOST_STEPS, if_given
from obnshear.progress import track
from obnshear.traces import Array

# In float16 a step is lost each time that the scale is too high, so it starts low and lasts from round to round.
_FIRST_LOSS_SCALE = 2.0**8
_OUTER_LAYERS = "first.", "last."
_scalers: weakref.WeakKeyDictionary[nn.Module, torch.amp.GradScaler] = weakref.WeakKeyDictionary()


def constant(progress: float) -> float:
    return 1.0


def warm_cosine(progress: float) -> float:
    """A short warm-up, then a fall to almost nothing, which settles the weights without averaging them."""
    return min(1.0, 0.1 + 20 * progress) * (0.01 + 0.99 * math.cos(math.pi / 2 * progress) ** 2)


def steps_for(most: int, samples: int, plenty: int) -> int:
    """A count that the user gave; or of the usual one, the square root of the share of `plenty`, down to a quarter."""
    return if_given(most) or math.ceil(most * min(max(math.sqrt(samples / plenty), 0.25), 1))


def patience_for(count: int, usual: int) -> int:
    """Training stops early only if the user did not give the `count` of steps."""
    return MOST_STEPS if if_given(count) else usual


def in_rounds(steps: int, rounds: int) -> list[int]:
    """Shared evenly among that many, or among fewer if there are too few."""
    return [share for turn in range(rounds) if (share := (steps + rounds - 1 - turn) // rounds)]


@dataclass(frozen=True)
class Schedule:
    """Adam for `steps` steps at `lr * decay(share of steps done)`, with `checks` looks at the held-out loss.

    Training stops after `patience` looks without a new best, and goes back to the best weights. With
    `patience=None` it runs to the end and keeps the last. A gradient whose norm exceeds `clip` is shortened to it. If
    `eigenbasis` is not zero, Adam works in the eigenbasis of each inner convolution, at that multiple of the rate.
    """

    steps: int
    lr: float
    weight_decay: float = 0.0
    decay: Callable[[float], float] = warm_cosine
    checks: int = 20
    patience: int | None = 6
    clip: float | None = 1.0
    eigenbasis: float = 0.0


@dataclass(frozen=True)
class History:
    """`curve` has the training loss (row 0) and the held-out loss (row 1) at each look."""

    curve: Array
    kept_step: int
    last_step: int

    def __str__(self) -> str:
        return f"kept step {self.kept_step} of {self.last_step}"


def train(
    model: nn.Module,
    batch_loss: Callable[[], Tensor],
    held_out_loss: Callable[[], Tensor] | None,
    schedule: Schedule,
    device: torch.device,
) -> History:
    """Train `model`, which is on `device`, in place. Without `held_out_loss` the curve repeats the training loss."""
    optimisers = _optimisers(model, schedule)
    half = reduced_precision(device) == torch.float16
    scaler = _scalers.setdefault(model, torch.amp.GradScaler(device.type, _FIRST_LOSS_SCALE, enabled=half))
    interval = max(1, schedule.steps // schedule.checks)
    stopping = _Stopping(model, schedule.patience if held_out_loss else None)
    if held_out_loss and stopping.active:
        stopping.look(0, _evaluate(model, held_out_loss, device))
    curve: list[tuple[float, float]] = []
    recent = []
    for step in track(range(1, schedule.steps + 1), schedule.steps, "training"):
        model.train()
        model.zero_grad()
        with mixed_precision(device):
            loss = batch_loss()
        scaler.scale(loss).backward()
        _match_strides(model)
        for optimiser in optimisers:
            scaler.unscale_(optimiser)
        if schedule.clip:
            nn.utils.clip_grad_norm_(model.parameters(), schedule.clip)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * schedule.decay((step - 1) / schedule.steps)
            scaler.step(optimiser)
        scaler.update()
        recent.append(loss.detach().float())
        if step % interval == 0 or step == schedule.steps:
            training, recent = float(torch.stack(recent).mean()), []
            if not math.isfinite(training):
                raise ObnshearError(f"training diverged by step {step} at lr={schedule.lr:g}; expected a lower lr")
            curve.append((training, _evaluate(model, held_out_loss, device) if held_out_loss else training))
            if stopping.look(step, curve[-1][1]):
                break
    model.eval()
    return History(np.array(curve).T, stopping.restore() if stopping.active else step, step)


def _match_strides(model: nn.Module) -> None:
    """A gradient may have another stride on an axis of size 1, which fused Adam refuses on CUDA in torch 2.4."""
    for each in model.parameters():
        if each.grad is not None and each.grad.stride() != each.stride():
            each.grad = torch.empty_strided(each.shape, each.stride(), device=each.device).copy_(each.grad)


def _optimisers(model: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
    inner = [
        each
        for name, each in model.named_parameters()
        if schedule.eigenbasis and each.ndim > 3 and min(each.shape[:2]) > 1 and not name.startswith(_OUTER_LAYERS)
    ]
    others = [each for each in model.parameters() if not any(each is kernel for kernel in inner)]
    adam = torch.optim.Adam(others, schedule.lr, weight_decay=schedule.weight_decay, fused=True)
    return [adam, EigenbasisAdam(inner, schedule.eigenbasis * schedule.lr)] if inner else [adam]


def _evaluate(model: nn.Module, loss: Callable[[], Tensor], device: torch.device) -> float:
    model.eval()
    with torch.no_grad(), mixed_precision(device):
        return float(loss())


class _Stopping:
    """Remembers the weights with the lowest held-out loss."""

    def __init__(self, model: nn.Module, patience: int | None) -> None:
        self.active = patience is not None
        self._model, self._patience, self._waited = model, patience or 0, 0
        self._loss, self._step, self._weights = math.inf, 0, model.state_dict()

    def look(self, step: int, loss: float) -> bool:
        """Whether to stop."""
        if self.active and loss < self._loss:
            self._loss, self._step, self._waited = loss, step, 0
            self._weights = copy.deepcopy(self._model.state_dict())
            return False
        self._waited += 1
        return self.active and self._waited >= self._patience

    def restore(self) -> int:
        self._model.load_state_dict(self._weights)
        return self._step
