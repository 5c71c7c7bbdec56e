"""The errors and the one warning that obnshear raises on purpose."""

import warnings


class ObnshearError(ValueError):
    """Bad input or a resource that ran out. The message is one line, meant for the user."""


class MachineFault(ObnshearError):
    """The device, the memory or the disk failed. It says nothing about the data, so no run goes on after it."""


class ObnshearWarning(UserWarning):
    """The result is usable, but not obtained in the way that was asked for."""


def warn(message: str) -> None:
    warnings.warn(message, ObnshearWarning, stacklevel=3)
