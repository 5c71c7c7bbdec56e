"""The survey's par file, checked before any work, since a slip in it would cost a whole run."""

import difflib
import sys
from collections.abc import Sequence

from obnshear import programs
from obnshear.cli.arguments import par_words
from obnshear.errors import ObnshearError
from obnshear.params import is_truth
from obnshear.survey.plan import KEYS

_ALIKE = 0.7


def checked_words(path: str, steps: Sequence[str]) -> dict[str, str]:
    """Other programs may share the file, so a key stops the run only if it is none of ours, and is like one."""
    used = [programs.load(name.removeprefix("sf")) for name in (*(step.split()[2] for step in steps), "sfobnreport")]
    known = {*KEYS, *(each.key for program in used for each in program.parameters)}
    others = {each.key for name in programs.NAMES for each in programs.load(name).parameters}
    words, slips = par_words(path, known)
    for key in sorted(words.keys() - known):
        nearest = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0)[0]
        if key not in others and difflib.get_close_matches(key.lower(), [nearest], cutoff=_ALIKE):
            raise ObnshearError(f"par={path}: unknown parameter {key}=; the nearest is {nearest}=")
        slips.append(f"par={path}: {key}= is ignored, as if for another program; the nearest is {nearest}=")
    for slip in slips:
        print(f"survey: warning: {slip}", file=sys.stderr)
    for group in (group for program in used for group in program.groups):
        group._from_words(words)
    if not is_truth(words.get("weight") or "y"):
        raise ObnshearError(f"par={path}: a weight= file is like one input; in a survey use times= and offsets=")
    return words
