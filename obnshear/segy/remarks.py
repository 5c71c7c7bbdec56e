"""Warnings about a delivery, each said once however many of its files earn it."""

from collections import defaultdict

from obnshear.errors import warn

_MOST_SAID = 20


class Remarks:
    def __init__(self) -> None:
        self._about: dict[str, list[str]] = defaultdict(list)

    def add(self, subject: str, message: str) -> None:
        if subject not in self._about[message][-1:]:
            self._about[message].append(subject)

    def say(self) -> None:
        for message, subjects in list(self._about.items())[:_MOST_SAID]:
            warn(f"{subjects[0]}{f' and {len(subjects) - 1} more' * (len(subjects) > 1)}: {message}")
        if len(self._about) > _MOST_SAID:
            warn(f"{len(self._about) - _MOST_SAID} more warnings about the files are not shown")
        self._about.clear()
