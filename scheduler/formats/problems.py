"""Gathers what is wrong with a file, so that one message lists it all."""

import difflib
from collections.abc import Iterable

from pydantic_core import ErrorDetails

from scheduler.domain.errors import InputError

MAX_PROBLEMS = 20


class Unreadable(InputError):
    """A fault that stops the reading, raised by code that does not know the file's name."""

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(message)
        self.place = place


class Problems:
    """A list of the faults in one file."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._lines: list[str] = []

    def add(self, place: str, message: str) -> None:
        """Notes a problem. Past the limit it raises them all, since reading on would only delay the message."""
        if len(self._lines) == MAX_PROBLEMS:
            raise InputError("\n".join([*self._lines, f"There are more; these are the first {MAX_PROBLEMS}."]))
        self._lines.append(f"{self._name}, {place}: {message}" if place else f"{self._name}: {message}")

    def __bool__(self) -> bool:
        return bool(self._lines)

    def error(self) -> InputError:
        return InputError("\n".join(self._lines))


def explain(error: ErrorDetails) -> str:
    """Rewords one of pydantic's errors. The result never holds the value, which might be a password."""
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] in ("missing", "missing_argument"):
        return "it is missing; add it"
    if error["type"] in ("model_type", "dict_type", "dataclass_type"):
        return "it should be a table of names and values"
    if error["type"] in ("tuple_type", "list_type"):
        return "it should be a list"
    return error["msg"].replace("Input should", "it should")


def nearest(word: str, choices: Iterable[str], likeness: float = 0.7) -> str | None:
    """The choice that `word` is probably a typo for."""
    return next(iter(difflib.get_close_matches(word.lower(), list(choices), n=1, cutoff=likeness)), None)
