"""`python -m obnshear.survey begin|node|finish work/PART/part.json [NODE]`: one job of a survey."""

import contextlib
import fcntl
import json
import sys
from pathlib import Path

from obnshear.cli.program import exit_status
from obnshear.survey.part import Part


def main(job: str, description: str, node: str = "") -> None:
    from obnshear.survey import finish, jobs

    part = Part(**json.loads(Path(description).read_text()))
    with open(description, "r+b") as file:
        # A job of a run that was killed may still be at work: on this node's byte, or on all.
        with contextlib.suppress(OSError):
            fcntl.lockf(file, fcntl.LOCK_EX, int(bool(node)), int(node or 0))
        if job == "node":
            jobs.process(part, int(node))
        else:
            {"begin": jobs.begin, "finish": finish.finish}[job](part)


if __name__ == "__main__":
    label = " ".join(["survey", Path(sys.argv[2]).parent.name, *(f"node {int(each) + 1}" for each in sys.argv[3:])])
    sys.exit(exit_status(label, lambda: main(*sys.argv[1:])))
