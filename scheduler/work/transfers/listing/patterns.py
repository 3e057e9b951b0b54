"""Which files a copy takes."""

import re
from collections.abc import Sequence

from scheduler.domain.errors import InputError


class Patterns:
    """Patterns over paths within the copied folder. Exclusion wins, and what matches a folder matches all in it.

    >>> selection = Patterns(include=["*.csv"], exclude=["/old/"])
    >>> [selection.takes(path) for path in ("a/b.csv", "a/b.txt", "old/b.csv", "a/old/b.csv")]
    [True, False, False, True]
    """

    def __init__(self, include: Sequence[str] = (), exclude: Sequence[str] = ()) -> None:
        self._include = [_compile(pattern) for pattern in include]
        self._exclude = [_compile(pattern) for pattern in exclude]

    @property
    def takes_all(self) -> bool:
        return not (self._include or self._exclude)

    def excludes(self, path: str) -> bool:
        """A folder's path ends in a slash."""
        return bool(self._exclude) and any(pattern.match(path) for pattern in self._exclude)

    def takes(self, path: str) -> bool:
        included = not self._include or any(pattern.match(path) for pattern in self._include)
        return included and not self.excludes(path)


def _compile(pattern: str) -> re.Pattern[str]:
    from fsspec.utils import glob_translate

    body = pattern.removeprefix("./").strip("/")
    if not body:
        raise InputError(f"the pattern {pattern!r} names nothing; write one such as '*.tmp'")
    try:
        expression = glob_translate(body).removesuffix(r"\Z").removesuffix(r"\z")
    except ValueError:
        raise InputError(f"in the pattern {pattern!r}, ** must stand alone between slashes; write * instead") from None
    start = "" if "/" in pattern.rstrip("/") else "(?s:.*/)?"
    return re.compile(start + expression + ("/" if pattern.endswith("/") else r"(?:/|\Z)"))
