"""One module for each sf program: its parameters, and the wiring from files to a method."""

import importlib
import pkgutil

from obnshear.cli.program import Program

NAMES = tuple(module.name for module in pkgutil.iter_modules(__path__))
"""Without the sf prefix."""


def load(name: str) -> Program:
    return importlib.import_module(f"{__name__}.{name}").program
