"""Records of JSON, as obnshear writes them or as an editor, jq or pandas leaves them."""

import json
import math
from collections.abc import Iterator
from typing import Any

from obnshear.errors import ObnshearError
from obnshear.io.reader import open_input

FORMAT = 1
LONGEST_RECORD = 2**24
_LONGEST_DOCUMENT = 2**29
_WHOLE = "format", "node", "handedness", "radial", "derivative"

Record = dict[str, Any]


def plain(record: Record) -> Record:
    """Without the nulls and NaNs that stand for what it lacks, and with whole numbers as integers."""
    record = {
        key: value
        for key, value in record.items()
        if value is not None and not (isinstance(value, float) and math.isnan(value))
    }
    for key in record.keys() & _WHOLE:
        text = str(record[key]).removesuffix(".0")
        record[key] = int(text) if text.removeprefix("-").isdecimal() and len(text) < 19 else record[key]
    return record


def _checked(value: Any, where: str) -> Record:
    if not isinstance(value, dict):
        raise ObnshearError(f"{where}: found {value!r:.30}, expected a record in braces")
    version = (record := plain(value)).get("format", FORMAT)
    if isinstance(version, dict):
        raise ObnshearError(f"{where}: found a table of columns, expected records; pandas needs orient='records'")
    if version != FORMAT:
        cause = "which needs a later obnshear" if isinstance(version, int) and version > FORMAT else "expected 1"
        raise ObnshearError(f"{where}: found a record of format {version!r:.20}, {cause}")
    return record


def _in_document(data: bytes, name: str, lines_before: int) -> Iterator[tuple[Record, str]]:
    """Records over several lines each, or in a list."""
    try:
        text, place, line = data.decode(json.detect_encoding(data)), 0, lines_before + 1
        while (start := json.decoder.WHITESPACE.match(text, place).end()) < len(text):  # type: ignore[attr-defined]
            line += text.count("\n", place, start)
            value, place = json.JSONDecoder().raw_decode(text, start)
            where, line = f"{name}, line {line}", line + text.count("\n", start, place)
            yield from ((_checked(each, where), where) for each in (value if isinstance(value, list) else [value]))
    except json.JSONDecodeError as error:
        line = lines_before + error.lineno
        raise ObnshearError(f"{name}, line {line}: expected a whole record of JSON; {error.msg.lower()}") from None
    except (UnicodeDecodeError, RecursionError, ValueError) as error:
        if isinstance(error, ObnshearError):
            raise
        raise ObnshearError(f"{name}, line {lines_before + 1}: expected a whole record of JSON, as text") from None


def read_records(path: str, key: str, name: str) -> Iterator[tuple[Record, int | None, str]]:
    """Each with the byte at which its own line starts, if it has one, and where it is for a message."""
    with open_input(path, key) as file:
        place = 0
        for number, line in enumerate(iter(lambda: file.readline(LONGEST_RECORD), b"")):
            if line.strip(b"\xef\xbb\xbf \t\r\n"):
                try:
                    value = json.loads(line)
                except (ValueError, RecursionError):
                    value = None
                if len(line) == LONGEST_RECORD and line.lstrip()[:1] != b"[":
                    raise ObnshearError(f"{name}, line {number + 1}: found over 16 MB, expected one record")
                if not isinstance(value, dict) or b"\0" in line:
                    if line.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t")[:1] in (b"{", b"["):
                        line += file.read(_LONGEST_DOCUMENT)
                    yield from ((record, None, where) for record, where in _in_document(line, name, number))
                    return
                yield _checked(value, where := f"{name}, line {number + 1}"), place, where
            place += len(line)
