"""The user's data and words, as files with plain names here, so that none of theirs ever reaches a shell."""

import math
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from chapter import QUICK, options
from SCons.Script import ARGUMENTS, Action, Clean, GetLaunchDir

from obnshear.cli.run import check_alike
from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, Header, decode
from obnshear.io.reader import RsfReader
from obnshear.io.roster import roster_keys, roster_samples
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
    """Without a `path`, the target gets their numbers, by which the records of cal= find them."""
    z, outputs = RsfReader(_path("z")), Outputs("scons", "./", None, False)
    are_nodes = "sx" in ARGUMENTS
    axis = 4 if are_nodes and z.header.axis(3).label.lower() != "node" else 3
    count, lines = (z.nodes, z.header.size(3)) if axis == 4 else (z.gathers, 1)
    chosen, numbers = SegySettings._from_words(_CHOICE).chosen([""] * count), z.header.axis(axis)
    above = [z.header.axis(3) if axis == 4 else Axis(1)] * are_nodes
    if not path:
        first = numbers.o if numbers.d == 1 and numbers.o >= 1 else 1
        roster = roster_samples(first + np.array(chosen), np.full(len(chosen), np.nan * 1j), np.zeros((len(chosen), 0)))
        outputs.rsf(target, Header(), roster_keys((), *[Axis(1)] * are_nodes, Axis(len(chosen)))).write(roster)
        return outputs.commit()

    reader, shots = RsfReader(path), lines * z.sizes[1]
    outputs.reading, size = set(reader.files), math.prod(reader.sizes)
    if not (is_position := target.startswith("field-s")):
        check_alike(reader.header, z.header)
    elif size not in (shots, count * shots):
        raise ObnshearError(f"{path} has sizes {reader.sizes}, expected a value for each trace of {z.sizes}")
    chosen, time = [0] if size == shots else chosen, Axis(1) if is_position else reader.header.axis(1)
    writer = outputs.rsf(
        target, reader.header, reader.header.reshaped(time, z.header.axis(2), *above, Axis(len(chosen)))
    )
    for number in range(lines * (chosen[-1] + 1)):
        gather = reader.read(z.sizes[1], time.n)
        if number // lines in chosen:
            writer.write(gather)
    return outputs.commit()


def _copy_in(target: Any, source: Any, env: Any) -> None:
    try:
        _copy_chosen(env["path"](), str(target[0]))
    except ObnshearError as error:
        sys.exit(str(error))


def bring_in() -> list[str]:
    """Makes field-<key>.rsf for each of the keys that it returns."""
    if "segy" in ARGUMENTS:
        keys = ["z", *(key for key in "xyp" if key in ARGUMENTS.get("components", "xyp")), "sx", "sy", "nodes"]
        words = " ".join(f'{key}="{value}"' for key, value in (_CHOICE | {"segy": _path("segy")}).items())
        flow = f"obnimport par=$SOURCE {options(*keys[1:], files='TARGETS')}"
        made = Flow([f"field-{key}" for key in keys], par_file("import", words), flow, stdin=0)
        project.Depends(made, project.Value(ascii(file_states(find_files([_path("segy")]))).encode().hex()))
        return keys
    keys = [key for key in (*"zxyp", "sx", "sy") if key in ARGUMENTS]
    if "z" not in keys or not set(keys) & set("xyp"):
        return []
    paths = {key: _existing(key) for key in keys} | {"nodes": ""}
    for key, path in paths.items():
        version = project.Value(ascii((file_states([path, paths["z"]]), _CHOICE, keys)).encode().hex())
        Clean(project.Command(f"field-{key}.rsf", version, _copy_in, path=lambda path=path: path), f"field-{key}.rsf@")
    return list(paths)
