"""Which obnshear this is."""

import functools
import hashlib
from pathlib import Path

VERSION = "0.4.0"


@functools.cache
def build_id() -> str:
    """The version, and a mark that changes with any of the package's files."""
    root, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*")):
        if path.suffix in (".py", ".html", ".css", ".js"):
            digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return f"{VERSION}+{digest.hexdigest()[:12]}"
