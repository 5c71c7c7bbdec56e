"""The user's data and words, as files with plain names here, so that none of theirs ever reaches a shell."""

import math
import os
import sys
from pathlib import Path
from typing import Any

from chapter import QUICK, options
from SCons.Script import ARGUMENTS, Action, Clean, GetLaunchDir

from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, decode
from obnshear.io.reader import RsfReader
from obnshear.io.writer import Outputs
from obnshear.proj import Flow, project
from obnshear.segy.paths import find_files
from obnshear.segy.settings import SegySettings
from obnshear.survey.part import file_states

_CHOICE = {key: ARGUMENTS[key] for key in ("pick", "every") if key in ARGUMENTS} or ({"pick": "1"} if QUICK else {})


def _path(key: str) -> str:
    return os.path.join(GetLaunchDir(), ARGUMENTS[key])


def _existing(key: str) -> str:
    return _path(key) if os.path.isfile(_path(key)) else sys.exit(f"{key}={ARGUMENTS[key]}: no such file")


def par_file(name: str, words: str, with_users: bool = True) -> str:
    """These words, after those of par=."""
    before = decode(Path(_existing("par")).read_bytes()) if with_users and "par" in ARGUMENTS else ""
    content = f"{before}\n{words}\n".encode("utf-8", "surrogateescape")

    def write(target: Any, source: Any, env: Any) -> None:
        Path(str(target[0])).write_bytes(content)

    project.Command(f"{name}.par", project.Value(content.hex()), Action(write, None))
    return f"{name}.par"


def _copy_chosen(path: str, target: str) -> None:
    reader, outputs, z = RsfReader(path), Outputs("scons", "./", None, False), RsfReader(_path("z"))
    outputs.reading, axis = set(reader.files), 4 if "sx" in ARGUMENTS else 3
    count, lines = (z.nodes, z.header.size(3)) if axis == 4 else (z.gathers, 1)
    is_shared = math.prod(reader.sizes) < count * lines * z.sizes[1]  # one set of positions for all nodes
    chosen = [0] if is_shared else SegySettings._from_words(_CHOICE).chosen([""] * count)
    samples = max(1, math.prod(reader.sizes) // (count * lines * z.sizes[1]))
    first = Axis(1) if samples == 1 else reader.header.axis(1)
    axes = [first, *map(z.header.axis, range(2, axis)), Axis(len(chosen), 1.0, 1.0)]
    writer = outputs.rsf(target, reader.header, reader.header.reshaped(*axes))
    for number in range(lines * (chosen[-1] + 1)):
        gather = reader.read(z.sizes[1], samples)
        if number // lines in chosen:
            writer.write(gather)
    outputs.commit()


def _copy_in(target: Any, source: Any, env: Any) -> None:
    try:
        _copy_chosen(env["path"](), str(target[0]))
    except ObnshearError as error:
        sys.exit(str(error))


def bring_in() -> list[str]:
    """Makes field-<key>.rsf for each of the keys that it returns."""
    if "segy" in ARGUMENTS:
        keys = ["z", *(key for key in "xyp" if key in ARGUMENTS.get("components", "xyp")), "sx", "sy"]
        words = " ".join(f'{key}="{value}"' for key, value in (_CHOICE | {"segy": _path("segy")}).items())
        flow = f"obnimport par=$SOURCE {options(*keys[1:], files='TARGETS')}"
        made = Flow([f"field-{key}" for key in keys], par_file("import", words), flow, stdin=0)
        project.Depends(made, project.Value(ascii(file_states(find_files([_path("segy")]))).encode().hex()))
        return keys
    keys = [key for key in (*"zxyp", "sx", "sy") if key in ARGUMENTS]
    if "z" not in keys or not set(keys) & set("xyp"):
        return []
    for key, path in zip(keys, map(_existing, keys), strict=True):
        version = project.Value(ascii((file_states([path]), _CHOICE, keys)).encode().hex())
        Clean(project.Command(f"field-{key}.rsf", version, _copy_in, path=lambda path=path: path), f"field-{key}.rsf@")
    return keys
