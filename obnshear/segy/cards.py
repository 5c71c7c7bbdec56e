"""The text header's 40 cards of 80 characters."""

import re
import textwrap
from collections.abc import Sequence

from obnshear.segy.file import SegyFile

CARDS, WIDTH = 40, 80
_BLANK = re.compile(r"C?\s*\d{0,2}[\s\0]*", re.IGNORECASE)


def _wrapped(sentences: Sequence[str]) -> list[str]:
    return [line for each in sentences for line in textwrap.wrap(each, WIDTH - 4)]


def _card(number: int, text: str, encoding: str) -> bytes:
    return f"C{number + 1:2} {text}".ljust(WIDTH).encode(encoding, "replace")


def new_text(sentences: Sequence[str], revision: str) -> bytes:
    lines = (_wrapped(sentences) + [""] * CARDS)[: CARDS - 2] + [revision, "END TEXTUAL HEADER"]
    return b"".join(_card(number, text, "cp037") for number, text in enumerate(lines))


def with_sentences(file: SegyFile, sentences: Sequence[str]) -> bytes:
    """All that comes before its first trace, with these on blank cards, or failing that on the last."""
    head, lines = bytearray(b"".join(file.bytes_between(0, file.layout.start))), _wrapped(sentences)
    if not lines or file.layout.is_su:
        return bytes(head)
    text, first = file.text(), file.layout.label
    free = [number for number in range(CARDS - 2) if _BLANK.fullmatch(text[WIDTH * number : WIDTH * (number + 1)])]
    if lacking := max(0, len(lines) - len(free)):
        file.remark(f"its text header is full, so the copy loses {lacking} cards to say what was changed")
        free = sorted(free + [each for each in range(CARDS - 2) if each not in free][-lacking:])
    for number, line in zip(free[-len(lines) :], lines, strict=True):
        head[first + WIDTH * number : first + WIDTH * (number + 1)] = _card(number, line, file.encoding)
    return bytes(head)
