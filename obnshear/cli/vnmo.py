"""vnmo=: the P waves' velocity as numbers, from an RSF file, or to be found."""

import math
import re
from collections.abc import Sequence

import numpy as np

from obnshear.cli.run import Run
from obnshear.errors import ObnshearError
from obnshear.slow.line import AUTO, GivenVelocity, Velocity


def given_velocities(run: Run, gathers: int) -> Sequence[GivenVelocity]:
    """One for each gather."""
    if not (text := run.path("vnmo")) or text == AUTO:
        return [AUTO if text else None] * gathers
    if re.fullmatch(r"[-+.,e\d]+", text):
        try:
            numbers = np.array(text.split(","), float)
        except ValueError:
            raise ObnshearError(f"vnmo={text}: expected numbers with commas between them") from None
        return [Velocity.of_numbers(numbers)] * gathers
    file = run.open(text, f"vnmo={text}")
    if (count := math.prod(file.sizes[1:])) not in (1, gathers):
        raise ObnshearError(f"{file.name} has {count} velocity functions, expected 1 or one for each of {gathers}")
    times = file.header.times if file.sizes[0] > 1 else np.zeros(1)
    return [Velocity.of(times, each) for each in file.read_checked(count, len(times))] * (gathers // count)
