"""The one parameter system.

A parameter is a dataclass field made by `param`. Command lines, help pages, the reference and the Python API all read
that declaration. This module imports nothing heavy, so that a help page prints at once.
"""

import dataclasses
import math
import numbers
import re
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from obnshear.errors import ObnshearError

T = TypeVar("T")
S = TypeVar("S", bound="Settings")

WORKER_VARIABLE = "OBNSHEAR_WORKER"
"""Holds the number of a jobs= process, by which it picks its GPU."""

MOST_STEPS = 10**7
"""Of a training or a solver: days on a GPU."""
MOST_NEIGHBOURS = 16
"""The work grows as their square, and those beyond add nothing."""
LONGEST, FARTHEST, HIGHEST = 1e4, 1e6, 1e6
"""Seconds, metres and hertz that no survey reaches."""

_TRUTH = {"y": True, "yes": True, "1": True, "true": True, "n": False, "no": False, "0": False, "false": False}
_EXPECTED = {bool: "y or n", int: "a whole number", float: "a finite number", str: "text"}
_ACCEPTED: dict[type, type] = {bool: bool, int: numbers.Integral, float: numbers.Real, str: str}


class _UsualFloat(float): ...


class _UsualInt(int): ...


def usual(number: T) -> T:
    """A default that can be told from the same number when a user gives it."""
    return typing.cast(T, (_UsualInt if isinstance(number, int) else _UsualFloat)(typing.cast(Any, number)))


def if_given(value: T) -> T | None:
    return None if isinstance(value, _UsualFloat | _UsualInt) else value


def param(
    default: T,
    help: str,
    *,
    unit: str = "",
    choices: tuple[str, ...] = (),
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
    key: str = "",
) -> T:
    """Declare a parameter. `key` is its command-line name where Python does not allow that as a field name."""
    facts = {"help": help, "unit": unit, "choices": choices, "above": above, "least": least, "most": most, "key": key}
    return dataclasses.field(default=default, metadata=facts)


def input_file(help: str) -> str | None:
    return dataclasses.field(default=None, metadata={"help": help, "role": "input"})


def output_file(help: str) -> str | None:
    return dataclasses.field(default=None, metadata={"help": help, "role": "output"})


@dataclass(frozen=True)
class Parameter:
    """One declaration, with its type resolved."""

    name: str
    key: str
    kind: type
    is_list: bool
    default: Any
    help: str
    unit: str = ""
    choices: tuple[str, ...] = ()
    above: float | None = None
    least: float | None = None
    most: float | None = None
    role: str = ""
    may_be_one: bool = False
    """Whether a list may also be a plain value."""

    @property
    def type_name(self) -> str:
        """The type in Madagascar's words."""
        name = "file" if self.role else "string" if self.kind is str else self.kind.__name__
        return name + "s" * self.is_list

    @property
    def default_text(self) -> str:
        return "" if self.default is None else as_text(self.default)

    @property
    def description(self) -> str:
        choices = f" One of: {', '.join(self.choices)}." if self.choices else ""
        facts = "; ".join(filter(None, [self.unit, self._limits]))
        return self.help + choices + f" [{facts}]" * bool(facts)

    @property
    def _limits(self) -> str:
        if self.most is None:
            return ""
        lowest = f"over {self.above:g}, up" if self.least is None else f"{self.least:.10g}"
        return re.sub(r"\b1(0{6,})\b", lambda zeros: f"1e{len(zeros[1])}", f"{lowest} to {self.most:.10g}")

    def parse(self, text: str) -> Any:
        try:
            values = [
                _TRUTH[word.lower()] if self.kind is bool else self.kind(word)
                for word in (text.split(",") if self.is_list else [text])
            ]
        except (KeyError, ValueError):
            commas = ", or several separated by commas" * self.is_list
            raise ObnshearError(f"{self.key}={text}: expected {_EXPECTED[self.kind]}{commas}") from None
        return tuple(values) if self.is_list and not (self.may_be_one and len(values) == 1) else values[0]

    def check(self, value: Any) -> None:
        if value is None and self.default is None:
            return
        is_list = self.is_list and isinstance(value, tuple | list)
        if self.is_list and not (is_list or self.may_be_one):
            raise ObnshearError(f"{self.key}={value!r}: expected a tuple")
        for item in value if is_list else [value]:
            if expected := self._unmet(item):
                raise ObnshearError(f"{self.key}={as_text(value)}: expected {expected}")

    def _unmet(self, value: Any) -> str:
        if not isinstance(value, _ACCEPTED[self.kind]) or (self.kind is float and not math.isfinite(value)):  # type: ignore[arg-type]
            return _EXPECTED[self.kind]
        item: Any = value
        if self.choices and item not in self.choices:
            return "one of " + ", ".join(self.choices)
        if self.above is not None and item <= self.above:
            return f"more than {self.above:g}"
        if self.least is not None and item < self.least:
            return f"at least {self.least:.10g}"
        if self.most is not None and item > self.most:
            return f"at most {self.most:.10g}"
        return ""


def is_truth(word: str) -> bool:
    return word.lower() in _TRUTH


def as_text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(as_text, value))
    if isinstance(value, bool):
        return "y" if value else "n"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def declared(group: type) -> tuple[Parameter, ...]:
    """The parameters of a settings class: its own first, then those it inherits."""
    found = []
    for field in (each for each in dataclasses.fields(group) if each.metadata):
        kinds: Any = typing.get_args(field.type) if isinstance(field.type, types.UnionType) else [field.type]
        kind = kinds[0]
        is_list = typing.get_origin(kind) is tuple
        facts = {**field.metadata, "key": field.metadata.get("key") or field.name}
        kind = typing.get_args(kind)[0] if is_list else kind
        facts |= {"kind": kind, "is_list": is_list, "may_be_one": is_list and kind in kinds}
        found.append(Parameter(name=field.name, default=field.default, **facts))
    return tuple(sorted(found, key=lambda parameter: parameter.name not in group.__annotations__))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A group of parameters, checked when it is made."""

    def __post_init__(self) -> None:
        for parameter in declared(type(self)):
            parameter.check(getattr(self, parameter.name))

    @classmethod
    def _from_words(cls: type[S], words: Mapping[str, str]) -> S:
        """An empty value means the default, as in Madagascar."""
        return cls(**{each.name: each.parse(words[each.key]) for each in declared(cls) if words.get(each.key)})


@dataclass(frozen=True, kw_only=True)
class Compute(Settings):
    """What every method that runs on torch takes."""

    device: str = param("auto", "Where to compute: auto (a GPU if there is one), cpu, cuda or cuda:N.")
    seed: int = param(0, "Seed of the random choices, if the method makes any.", least=0, most=2**32 - 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", self.device):
            raise ObnshearError(f"device={self.device}: expected auto, cpu, cuda or cuda:N")
