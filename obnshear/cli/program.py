"""A program: its declaration, its help page and the one error path."""

import gc
import os
import shlex
import signal
import sys
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from obnshear.cli.arguments import parse_arguments
from obnshear.cli.memory import reuse_freed_memory
from obnshear.cli.messages import describe, say
from obnshear.cli.nodes import TraceHeaders
from obnshear.cli.run import Common, Run
from obnshear.cli.workers import share_cores
from obnshear.errors import ObnshearError, ObnshearWarning
from obnshear.params import Compute, Parameter, Settings, declared


class _Signalled(BaseException):
    """SIGTERM or SIGHUP, raised so that partial outputs are cleaned up as after Ctrl-C."""


def _raise_signalled(number: int, frame: object) -> NoReturn:
    raise _Signalled(number)


def exit_status(name: str, work: Callable[[], None]) -> int:
    """Of a process that does this `work`, with each warning and any error as one line on stderr."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # nohup must keep working
            signal.signal(number, _raise_signalled)
    share_cores()
    gc.set_threshold(*gc.get_threshold()[:2], 1000)  # full collections would take a tenth of the time to load torch
    warnings.simplefilter("always", ObnshearWarning)
    warnings.showwarning = lambda message, *_, **__: say(name, f"warning: {message}")
    try:
        work()
        gc.freeze()  # the last collection at exit would spend half a second on torch's objects
        return 0
    except KeyboardInterrupt:
        status, message = 128 + signal.SIGINT, "interrupted"
    except _Signalled as stop:
        status, message = 128 + stop.args[0], f"stopped by {signal.Signals(stop.args[0]).name}"
    except BrokenPipeError:
        status, message = 128 + signal.SIGPIPE, "the output pipe was closed before the end"
    except Exception as error:
        if os.environ.get("OBNSHEAR_DEBUG"):
            raise
        status, message = 1, describe(error)
    say(name, message)
    return status


@dataclass(frozen=True)
class Program:
    """Calling a program runs it on `sys.argv`."""

    name: str
    summary: str
    usage: str
    notes: str
    groups: tuple[type[Settings], ...]
    work: Callable[[Run], None]
    takes_files: bool = False

    @property
    def parameters(self) -> list[Parameter]:
        return [parameter for group in (*self.groups, Common) for parameter in declared(group)]

    @property
    def wrapped_notes(self) -> str:
        return "\n\n".join(textwrap.fill(" ".join(text.split()), 96) for text in self.notes.strip().split("\n\n"))

    def page(self) -> str:
        lines = ["NAME", f"    {self.name}: {self.summary}", "SYNOPSIS", f"    {self.usage}", "COMMENTS"]
        lines.append(textwrap.indent(self.wrapped_notes, "    "))
        lines.append("PARAMETERS")
        for each in self.parameters:
            lines.append(f"    {each.type_name:8}{each.key}={each.default_text}")
            lines.append(textwrap.indent(textwrap.fill(each.description, 84), " " * 16))
        return "\n".join(lines) + "\n"

    def __call__(self) -> int:
        return exit_status(self.name, lambda: self._execute(sys.argv[1:]))

    def _execute(self, argv: list[str], neighbours: Sequence[Any] = ()) -> None:
        if "--help" in argv or "-h" in argv or (not argv and os.isatty(0)):
            os.write(1, self.page().encode())
            return
        words, files = parse_arguments(argv, [parameter.key for parameter in self.parameters])
        if files and not self.takes_files:
            raise ObnshearError(f"found {files[0]!r}, expected key=value; the main input comes on stdin")
        for group in self.groups:
            group._from_words(words)
        reuse_freed_memory()
        with Run(self.name, words, files, shlex.join([self.name, *argv]), neighbours, self.groups) as run:
            self._check_device(run)
            if TraceHeaders in self.groups:
                self._find_nodes(run)
            self.work(run)

    def _find_nodes(self, run: Run) -> None:
        """sx= and offset= go first, since a par file may hold the tfile= of sfsegyread too."""
        if (has_positions := run.path("sx") and run.path("sy")) or (run.path("tfile") and not run.path("offset")):
            from obnshear.cli.finding_nodes import by_headers, by_positions

            main, others = run.open(None), [each.key for each in self.parameters if each.key in ("x", "y", "p")]
            run.folding = by_positions(run, main) if has_positions else by_headers(run, main, others)

    def _check_device(self, run: Run) -> None:
        """At once, before any data are read. With jobs=, each process probes its own."""
        for name in [run.settings(group).device for group in self.groups if issubclass(group, Compute)]:
            if name.startswith("cuda") or run.common.verb:
                from obnshear.device import choose_device, device_name, probe

                device = choose_device(name)
                if run.words.get("jobs", "1") == "1":
                    probe(device)
                run.report(f"computing on {device_name(name)}")
