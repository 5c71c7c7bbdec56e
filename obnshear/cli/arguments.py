"""Split a command line into `key=value` words and bare words."""

import difflib
from collections.abc import Collection, Sequence

from obnshear.errors import ObnshearError, warn
from obnshear.io.header import decode, parse_words, unquote
from obnshear.io.reader import open_input

# Madagascar's own tools add these to any command.
_FOREIGN_KEYS = ("--readwrite", "icpu", "ncpu")


def parse_arguments(argv: Sequence[str], known: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """The last value of a key wins, and a `par=` file counts where it stands."""
    words: dict[str, str] = {}
    bare = []
    for argument in argv:
        key, equals, value = argument.partition("=")
        if not equals:
            bare.append(argument)
        elif key == "par":
            words.update(_read_par_file(unquote(value)))
        else:
            key = "out" if key == "--out" else key
            words[key] = unquote(value)
            if key not in known and key not in _FOREIGN_KEYS:
                nearest = difflib.get_close_matches(key, known, n=1, cutoff=0)[0]
                warn(f"unknown parameter {key}= is ignored; the nearest is {nearest}=")
    return {key: value for key, value in words.items() if key in known}, bare


def _read_par_file(path: str) -> dict[str, str]:
    with open_input(path, f"par={path}") as file:
        text = decode(file.read())
    if "\0" in text:
        raise ObnshearError(f"par={path}: found binary data, expected key=value text")
    return parse_words("\n".join(line for line in text.splitlines() if not line.lstrip().startswith("#")))
