"""Split a command line into `key=value` words and bare words."""

import difflib
from collections.abc import Collection, Sequence

from obnshear.errors import ObnshearError, warn
from obnshear.io.header import decode, parse_words, split_words, unquote
from obnshear.io.reader import open_input

# Madagascar's own tools add these to any command.
_FOREIGN_KEYS = ("--readwrite", "icpu", "ncpu")
_LARGEST_PAR_FILE = 2**24


def parse_arguments(argv: Sequence[str], known: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """The last value of a key wins, and a `par=` file counts where it stands."""
    words: dict[str, str] = {}
    bare = []
    for argument in argv:
        key, equals, value = argument.partition("=")
        if not equals:
            bare.append(argument)
        elif key == "par":
            found, slips = par_words(unquote(value), known)
            words.update(found)
            for slip in slips:
                warn(slip)
        else:
            key = "out" if key == "--out" else key
            words[key] = unquote(value)
            if key not in known and key not in _FOREIGN_KEYS:
                nearest = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0)[0]
                warn(f"unknown parameter {key}= is ignored; the nearest is {nearest}=")
    return {key: value for key, value in words.items() if key in known}, bare


def par_words(path: str, known: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """And its slips. Other programs share the file, so an unknown key is none."""
    with open_input(path, f"par={path}") as file:
        raw = file.read(_LARGEST_PAR_FILE + 1)
    if "\0" in (text := decode(raw)) or len(raw) > _LARGEST_PAR_FILE:
        raise ObnshearError(f"par={path}: found binary data or over 16 MB, expected key=value text")
    lines = ["" if line.lstrip().startswith("#") else line for line in text.splitlines()]
    slips = ((number, _slip(split_words(line), known)) for number, line in enumerate(lines, 1))
    return parse_words("\n".join(lines)), [f"par={path}, line {number}: {slip}" for number, slip in slips if slip]


def _slip(words: list[str], known: Collection[str]) -> str:
    """What a line seems to say but does not, in Madagascar's reading."""
    in_comment = False
    for word, following in zip(words, [*words[1:], ""], strict=False):
        key, equals, value = word.partition("=")
        in_comment |= word.startswith("#")
        if in_comment:
            if equals and key in known:
                return f"{word} counts, as in Madagascar, although it follows a #; give a comment a line of its own"
        elif key.rstrip(":") in known and not equals and (word is words[0] or following.startswith("=")):
            return f"{word} is ignored; write {key.rstrip(':')}=value, with no spaces"
        elif key in known and equals and not value and following and "=" not in following and following[0] != "#":
            return f"{word} has no value, and {following} is ignored; write them with no space"
        elif equals and key not in known and key.lower() in known:
            return f"{key}= is ignored; the parameter is {key.lower()}="
        elif equals and key == "par":
            return "par= in a par file is ignored, as in Madagascar"
    return ""
