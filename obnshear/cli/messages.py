"""What a program says on stderr."""

import contextlib
import sys

from obnshear.errors import ObnshearError


def say(program: str, message: str) -> None:
    """One line on stderr, whatever control characters a file name or a header put into it."""
    text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in message)
    with contextlib.suppress(OSError):
        print(f"{program}: {text}", file=sys.stderr, flush=True)


def describe(error: Exception) -> str:
    if isinstance(error, ObnshearError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    first_line = str(error).partition("\n")[0]
    return f"internal error, {type(error).__name__}: {first_line} (OBNSHEAR_DEBUG=1 shows where)"
