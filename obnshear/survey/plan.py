"""What the jobs of a part share: the user's parameters, where each node's traces lie, and safe ways to write."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from obnshear.cli.arguments import parse_arguments
from obnshear.errors import ObnshearError
from obnshear.io.header import Value
from obnshear.params import declared
from obnshear.segy.arrangement import Arrangement, Wanted
from obnshear.segy.importer import Importer
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import Codes, ExportSettings, SegySettings
from obnshear.survey import frozen
from obnshear.survey.part import PAR, Part, unfinished

_OWN_KEYS = "cal", "tmpdatapath", "device", "method", "neighbours"
KEYS = *_OWN_KEYS, *(each.key for group in (Codes, SegySettings, ExportSettings) for each in declared(group))
"""Those of the user's parameters that the survey itself reads."""


@dataclass(frozen=True)
class Plan:
    importer: Importer
    layouts: dict[str, dict[str, Value]]
    remarks: Remarks


def words() -> Mapping[str, str]:
    return parse_arguments([f"par={PAR}"], KEYS)[0]


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """An error in writing says which result it was for."""
    try:
        yield
    except OSError as error:
        raise ObnshearError(f"cannot write {path}: {error.strerror}") from None


def put(path: Path, content: bytes) -> None:
    with naming(path):
        path.parent.mkdir(exist_ok=True)
        unfinished(path).write_bytes(content)
        unfinished(path).replace(path)


def planned(part: Part) -> Plan:
    """Find where each node's traces lie."""
    given, remarks = words(), Remarks()
    wanted = {name: Wanted(tuple(paths), Codes._from_words(given)[name]) for name, paths in part.files.items()}
    settings = replace(SegySettings._from_words(given), pick=tuple(str(each + 1) for each in part.picked), every=1)
    importer = Importer(Arrangement(wanted, settings, True, remarks))
    if len(importer.arranged.tables["z"]) != part.nodes:
        raise ObnshearError(f"{part.files['z'][0]} has changed since the run began")
    plan = Plan(importer, importer.layouts(), remarks)
    importer.check_swaps(remarks)
    remarks.say()
    return plan


def freeze(value: object, path: Path) -> None:
    with naming(path):
        frozen.save(value, unfinished(path))
        unfinished(path).replace(path)
