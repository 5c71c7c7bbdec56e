"""Open a SEG-Y file that a parameter names."""

from obnshear.cli.run import Run
from obnshear.errors import ObnshearError
from obnshear.io.reader import file_id
from obnshear.io.segy import SegyFile


def open_segy(run: Run, key: str) -> SegyFile:
    if not (path := run.path(key)):
        raise ObnshearError(f"{key}= is missing, expected a SEG-Y or SU file")
    run.outputs.reading.add(file_id(path))
    return SegyFile(path)
