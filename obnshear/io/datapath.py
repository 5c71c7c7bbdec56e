"""Where the binary of an RSF output goes, by Madagascar's rules."""

import hashlib
import os
import socket
from pathlib import Path

from obnshear.io.header import decode, parse_words
from obnshear.io.reader import file_id


def find_datapath(given: str | None) -> str:
    """The first of datapath=, ./.datapath, $DATAPATH, ~/.datapath and ./. It is a prefix, not always a folder."""
    home = Path(os.path.expanduser("~/.datapath"))
    return given or _from_file(Path(".datapath")) or os.environ.get("DATAPATH") or _from_file(home) or "./"


def _from_file(path: Path) -> str | None:
    """A line that starts with this host's name wins over a line for all hosts."""
    if not path.is_file():
        return None
    general = None
    for line in decode(path.read_bytes()).splitlines():
        if value := parse_words(line).get("datapath"):
            first_word = line.split()[0]
            if first_word == socket.gethostname():
                return value
            if first_word.startswith("datapath="):
                general = value
    return general


def path_of_descriptor(descriptor: int) -> str | None:
    """The name of the regular file that a descriptor has open, if it can be found."""
    wanted = file_id(descriptor)
    link = os.path.realpath(f"/proc/self/fd/{descriptor}")
    if file_id(link) == wanted:
        return link
    return next((name for name in os.listdir() if file_id(name) == wanted), None)


def binary_path(datapath: str, header_path: str) -> str:
    """`<datapath><header name>@`. A header elsewhere gets a mark of its folder, so that equal names do not collide."""
    folder, name = os.path.split(os.path.realpath(header_path))
    if folder != os.getcwd():
        name += "." + hashlib.sha256(os.fsencode(folder)).hexdigest()[:8]
    return f"{datapath}{name}@"
