"""cal=: the records of sfobncal, and which of them belongs to each node."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass

from obnshear.cli.run import Run
from obnshear.errors import ObnshearError, warn
from obnshear.io.jsonrecords import Record, read_records
from obnshear.io.reader import file_id
from obnshear.io.roster import Identity
from obnshear.obn.model import NodeModel
from obnshear.obn.records import ALL_KEYS, KEYS, from_record
from obnshear.params import Settings, param

_OF_EVERY_RECORD = (
    *("format", "program", "version", "command", "date", "parameters", "inputs"),
    *("node", "name", "x", "y", "chosen", "warnings", "error", "seconds"),
)


@dataclass(frozen=True, kw_only=True)
class CalFile(Settings):
    cal: str | None = param(
        None,
        "The records of sfobncal, which may have been edited. What they hold is not measured again. They are matched "
        "to the nodes by name with nodes=, else by number, else in order with a warning. A record without a node is "
        "for all.",
    )


def read_cal(path: str) -> list[Record]:
    records = []
    for record, _, where in read_records(path, "cal", f"cal={path}"):
        if record.get("program", "sfobncal") != "sfobncal":
            raise ObnshearError(f"{where}: found a record of {record['program']!r:.20}, expected one of sfobncal")
        try:
            from_record(record)
        except ObnshearError as error:
            raise ObnshearError(f"{where}: {error}") from None
        records.append(record)
    if not records:
        raise ObnshearError(f"cal={path} is empty, expected the records of sfobncal")
    known = [*ALL_KEYS, *_OF_EVERY_RECORD]
    for key in sorted({key for record in records for key in record} - set(known)):
        nearest = difflib.get_close_matches(key, known, n=1, cutoff=0)[0]
        warn(f"cal={path}: unknown key {key!r:.40} is ignored; the nearest is {nearest}")
    return records


def given_models(run: Run, count: int, numbered: bool, named: bool) -> Callable[[int, Identity], NodeModel]:
    """For each of `count` nodes, by its place and its identity. The data may be `numbered`, and `named`."""
    if not (path := run.path("cal")):
        return lambda *_: NodeModel()
    run.outputs.reading.add(file_id(path))
    records = read_cal(path)
    own = [each for each in records if {"node", "name"} & each.keys()]
    general = [each for each in records if not {"node", "name"} & each.keys()]
    if repeated := [key for key in KEYS if len({repr(each[key]) for each in general if key in each}) > 1]:
        if not own and len(general) == count:
            own, general = general, []
        else:
            warn(f"cal={path} has several values of {repeated[0]} for all nodes; the last is used")
    shared = {key: value for each in general for key, value in each.items()}
    key = "name" if named and all("name" in each for each in own) else "node"
    by_label = {str(each[key]): each for each in own if key in each}
    # Data that do not number their nodes count them from 1, as sfobncal did on the same file.
    is_counted = numbered or by_label.keys() == {str(number + 1) for number in range(count)}
    if in_order := bool(own) and (len(by_label) < len(own) or not is_counted):
        cause = "cannot be matched to them without nodes="
        if len(by_label) < len(own):
            cause = "holds a node twice" if by_label else "does not say whose they are"
        if len(own) != count:
            raise ObnshearError(f"cal={path} has {len(own)} records for {count} nodes, and {cause}")
        warn(f"the records go to the nodes in their order, which is a guess, since cal={path} {cause}")

    def model(index: int, identity: Identity) -> NodeModel:
        if own and not in_order and str(identity[key]) not in by_label:
            cure = "; records of a choice of nodes need nodes= when they are made" * (key == "node")
            raise ObnshearError(f"cal={path} has no record with {key}={identity[key]}{cure}")
        return from_record(shared | ({} if not own else own[index] if in_order else by_label[str(identity[key])]))

    return model
