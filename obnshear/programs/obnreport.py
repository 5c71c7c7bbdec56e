"""sfobnreport: one HTML page on a whole survey."""

import os
from dataclasses import dataclass

from obnshear.cli.program import Program
from obnshear.cli.run import Run
from obnshear.errors import ObnshearError
from obnshear.io.header import readable
from obnshear.io.reader import file_id
from obnshear.params import Settings, param


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    title: str = param("Survey report", "The page's heading.")
    worst: int = param(8, "How many of the worst flagged nodes to draw.", least=0, most=200)
    job: str | None = param(None, "The survey chapter's description of its run, for the page to show.")


def _work(run: Run) -> None:
    from obnshear.report.history import read_job
    from obnshear.report.html import render
    from obnshear.report.survey import read_survey, stats_files

    if not run.files and os.isatty(0):
        raise ObnshearError("stdin is a terminal, expected the records of stats= there or as files")
    options, paths = run.settings(Options), stats_files(run.files or ["/dev/stdin"])
    run.outputs.reading.update(map(file_id, paths))
    output = run.outputs.file(None)
    job = read_job(options.job) if options.job else None
    title = job.title if job and not run.path("title") else options.title
    page = render(read_survey(paths), title, options.worst, run.command, job)
    output.write(readable(page).encode("utf-8", "replace"))


program = Program(
    name="sfobnreport",
    summary="Turn the records of sfobncal and stats= into one HTML page that shows which nodes to look at.",
    usage="sfobnreport sub.jsonl jsr.jsonl title=North > report.html",
    notes="""
        The records come as files or folders, or else on stdin. Those of one node are joined by its name, so give
        nodes= wherever stats= is given. The page needs no server and no network.

        It has a table with the flagged nodes first, a map of each measure, displays along two receiver lines, the
        gathers of the worst nodes and of a typical one, and the parameters in force. If every node failed there is no
        page, and the exit status says so.
    """,
    groups=(Options,),
    work=_work,
    takes_files=True,
)
