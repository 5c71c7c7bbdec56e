"""The survey report as one HTML file. Jinja escapes all text, and the page's script writes it only as text."""

import base64
import contextlib
import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import jinja2
import numpy as np

from obnshear.errors import ObnshearError, warn
from obnshear.qc.receiverline import receiver_line
from obnshear.report.figures import Display, along_line, receiver_gather
from obnshear.report.flags import find_flags, typical
from obnshear.report.history import Job
from obnshear.report.measures import MEASURES
from obnshear.report.survey import Node, Survey
from obnshear.version import VERSION

_MOST_LINES, _AROUND, _LONGEST_NOTE = 2, 60, 700


def _row(node: Node, doubt: float, reasons: list[str]) -> dict[str, Any]:
    values = [node.numbers.get(each.key) for each in MEASURES]
    return {
        "name": node.title,
        "place": [node.numbers.get("x"), node.numbers.get("y")],
        "doubt": doubt,
        "reasons": "; ".join(reasons)[:_LONGEST_NOTE],
        "values": [each and float(f"{each:.5g}") for each in values],
        "notes": "\n".join(each[:_LONGEST_NOTE] for each in (*node.notes, *node.warnings)),
    }


def _encoded(display: Display) -> dict[str, Any]:
    return vars(display) | {"panels": {key: base64.b64encode(png).decode() for key, png in display.panels.items()}}


@contextlib.contextmanager
def _unless_damaged(what: str) -> Iterator[None]:
    try:
        yield
    except (ObnshearError, LookupError, TypeError, ValueError, AttributeError):
        warn(f"{what} is not drawn, since the pictures in a record are damaged")


def _lines(nodes: Sequence[Node], through: Sequence[int]) -> list[dict[str, Any]]:
    """The first few receiver lines `through` these nodes. Without positions, neighbours are those in the records."""
    places, seen, lines = np.array([each.place for each in nodes]), set[int](), list[dict[str, Any]]()
    for number in (each for each in through if each not in seen and len(lines) < _MOST_LINES):
        if np.isfinite(places[number]):
            (row, along), axis = receiver_line(places, number), ("Distance along the line", "m")
        else:
            row = np.arange(len(nodes))[max(0, number - _AROUND) : number + _AROUND]
            along, axis = row + 1.0, ("Row of the records", "")
        seen.update(row.tolist())
        title = f"From {nodes[row[0]].title} to {nodes[row[-1]].title}"
        with _unless_damaged(f"the line through {nodes[number].title}"):
            if displays := [*map(_encoded, along_line([nodes[each] for each in row], along, *axis))]:
                lines.append({"title": title, "count": len(row), "displays": displays})
    return lines


def render(survey: Survey, title: str, worst: int, command: str, job: Job | None) -> str:
    """With figures for the `worst` few nodes and a typical one. `command` is that which asks for the report."""
    nodes, (flags, shared) = survey.nodes, find_flags(survey.nodes)
    rows = [
        _row(node, sum(each.weight for each in own), [each.reason for each in own])
        for node, own in zip(nodes, flags, strict=True)
    ]
    doubtful = sorted((number for number, own in enumerate(flags) if own), key=lambda each: -rows[each]["doubt"])
    usual = [each for each in [typical(nodes, flags)] if each is not None]
    pictured, shown = [each for each in doubtful if nodes[each].source], []
    for number in pictured[:worst] + usual:
        with _unless_damaged(nodes[number].title):
            shown.append({"number": number, **rows[number], "display": _encoded(receiver_gather(nodes[number]))})

    loader = jinja2.PackageLoader("obnshear.report", "page")
    return (
        jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
        .get_template("report.html")
        .render(
            title=title,
            measures=MEASURES,
            data={
                "rows": rows,
                "measures": [vars(each) for each in MEASURES],
                "drawn": [each["number"] for each in shown],
            },
            doubtful=len(doubtful),
            failed=sum(bool(node.errors) for node in nodes),
            hours=sum(node.numbers["seconds"] for node in nodes) / 3600,
            shared=shared,
            lines=_lines(nodes, usual + pictured[: max(worst, not usual)]),
            shown=shown,
            history=survey.history,
            job=job,
            made={"date": datetime.date.today().isoformat(), "version": VERSION, "command": command},
        )
    )
