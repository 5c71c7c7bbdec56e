"""The files that a name, a folder or a pattern stands for."""

import glob
import os
import re
from collections.abc import Sequence

from obnshear.errors import ObnshearError, warn

_SUFFIXES = ".sgy", ".segy", ".seg", ".su"
# A compressed file is listed too, so that it is refused and not overlooked.
_NAME = re.compile(r"[^.].*\.(sgy|segy|seg|su)(\.(gz|bz2|xz|zst|zip|7z|lz4))?", re.IGNORECASE | re.DOTALL)


def _warn_of_others(folder: str, taken: Sequence[str]) -> None:
    """Of what may be more of the delivery: a subfolder with SEG-Y, or a file as large as one that is taken."""
    smallest = min((os.path.getsize(each) for each in taken if os.path.exists(each)), default=0)
    others = sorted(
        entry.name
        for entry in os.scandir(folder)
        if entry.path not in taken and not entry.name.startswith(".")
        if (entry.is_file() and entry.stat().st_size >= smallest)
        or any(map(_NAME.fullmatch, glob.glob("*", root_dir=entry.path)))
    )
    if others:
        warn(
            f"{folder}: left out {others[0]}{f' and {len(others) - 1} more' * (len(others) > 1)}, since a folder "
            f"means only its own {', '.join(_SUFFIXES)} files; a pattern can name others"
        )


def _matches(pattern: str) -> list[str]:
    """A part of the path that exists as it is written is no pattern, whatever brackets it holds."""
    paths = [os.sep * pattern.startswith(os.sep)]
    for part in filter(None, pattern.split(os.sep)):
        paths = [
            os.path.join(folder, name)
            for folder in paths
            for name in (
                [part] if os.path.lexists(os.path.join(folder, part)) else glob.glob(part, root_dir=folder or None)
            )
        ]
    return paths


def find_files(names: Sequence[str]) -> list[str]:
    """Each name is a file, a folder of them or a pattern. They come in order of their own names, each once."""
    found: dict[str, str] = {}
    for name in names:
        if os.path.isdir(name):
            paths = [os.path.join(name, each) for each in os.listdir(name) if _NAME.fullmatch(each)]
            if not paths:
                inner = next(filter(_NAME.fullmatch, sorted(glob.glob("*/*", root_dir=name))), "")
                pattern = os.path.join(name, "*", "*" + os.path.splitext(inner)[1])
                cure = f"; its subfolders need a pattern, such as '{pattern}'"
                raise ObnshearError(f"{name}: found no file that ends in {', '.join(_SUFFIXES)}" + cure * bool(inner))
            _warn_of_others(name, paths)
        else:
            paths = [name] if os.path.exists(name) else _matches(name) or [name]
        found |= {os.path.realpath(path): path for path in paths}
    return sorted(found.values(), key=lambda path: (os.path.basename(path), path))
