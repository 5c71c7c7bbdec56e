"""Print reference.md from the parameter declarations: `python docs/reference.py > docs/reference.md`."""

from collections.abc import Iterable

from obnshear import programs
from obnshear.cli.run import Common
from obnshear.cli.units import Survey
from obnshear.params import Parameter, declared


def _table(parameters: Iterable[Parameter]) -> str:
    rows = [f"| `{each.key}={each.default_text}` | {each.type_name} | {each.description} |" for each in parameters]
    return "\n".join(["| Parameter and default | Type | Meaning |", "| --- | --- | --- |", *rows])


def reference() -> str:
    parts = [
        "# Reference",
        "Generated from the parameter declarations by `python docs/reference.py > docs/reference.md`.",
        "## Every program",
        _table(declared(Common)),
        "## Programs whose gathers are independent",
        ", ".join(f"`sf{name}`" for name in programs.NAMES if Survey in programs.load(name).groups),
        _table(declared(Survey)),
    ]
    for program in map(programs.load, programs.NAMES):
        own = [each for group in program.groups if group is not Survey for each in declared(group)]
        parts += [
            f"## {program.name}",
            program.summary,
            f"```sh\n{program.usage}\n```",
            program.wrapped_notes,
            _table(own),
        ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
