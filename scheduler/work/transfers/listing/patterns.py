"""Which files a copy takes, and which a mirror may delete."""

import codecs
import os
import re
import shlex
import stat
from collections.abc import Iterator, Sequence
from typing import Self

from scheduler.domain.errors import InputError
from scheduler.domain.work import Copy
from scheduler.work.transfers.listing.names import folder_name
from scheduler.work.transfers.listing.wildcards import Rules, has_inner_slash, samples, without_sign
from scheduler.work.transfers.paths import printable

_LARGEST_FILE = 1 << 20


class Patterns:
    """Patterns over paths within the copied folder. Exclusion wins, and what matches a folder matches all in it.

    `rules` are the lines of `--exclude-from`. `top` is the name that rsync would put before each path.

    >>> selection = Patterns(include=["*.csv"], exclude=["/old/"])
    >>> [selection.takes(path) for path in ("a/b.csv", "a/b.txt", "old/b.csv", "a/old/b.csv")]
    [True, False, False, True]
    """

    def __init__(
        self, include: Sequence[str] = (), exclude: Sequence[str] = (), rules: Sequence[str] = (), top: str = ""
    ) -> None:
        self._wanted = include
        self._include, self._exclude = Rules(f"- {pattern}" for pattern in include), Rules(exclude)
        self._rules = Rules(rules, as_rsync=True)
        # What rsync would exclude is never deleted, though it may be copied.
        self._protected = [Rules(exclude, as_rsync=True)]
        self._protected += [Rules(each, as_rsync=True, top=top) for each in (exclude, rules) if top]
        self._unmatched = {
            pattern: (Rules([pattern]), Rules([pattern], as_rsync=True, top=top))
            for pattern in map(without_sign, (*include, *exclude))
            if has_inner_slash(pattern)
        }
        self._unmatched |= {
            pattern: (Rules([pattern], as_rsync=True), Rules([pattern], as_rsync=True, top=top))
            for pattern in map(without_sign, rules)
            if top and pattern.removeprefix("/").startswith(f"{top}/")
        }
        self._missed: dict[str, str] = {}  # For some of those, a path that rsync would match.

    @classmethod
    def of(cls, copy: Copy, also_exclude: Sequence[str] = ()) -> Self:
        """Reads the copy's files of patterns. Raises InputError."""
        rules: list[str] = []
        for line in (line for path in copy.exclude_from for line in _lines(path)):
            rules.clear() if line == "!" else rules.append(line)
        patterns = cls(copy.include, (*copy.exclude, *also_exclude), rules, folder_name(copy.source))
        patterns.require_any()
        return patterns

    @property
    def takes_all(self) -> bool:
        return not (self._include or self._exclude or self._rules)

    def excludes(self, path: str) -> bool:
        """A folder's path ends in a slash."""
        if self._unmatched:
            self._watch(path)
        return self._exclude.match(path) or self._rules.match(path)

    def takes(self, path: str) -> bool:
        return not self.excludes(path) and (not self._include or self._include.match(path))

    def protects(self, path: str) -> bool:
        """Whether neither it nor anything in it may be deleted."""
        return self.excludes(path) or any(rules.match(path) for rules in self._protected)

    def require_any(self) -> None:
        """rsync's idiom, with `--include` before a wider `--exclude`, would copy nothing."""
        if self._wanted and len(self._overruled()) == len(self._wanted):
            right = shlex.join(word for each in self._wanted if each.strip("*/") for word in ("--include", each))
            raise InputError(
                "nothing would be copied: --exclude wins over --include, whatever their order; "
                f"to copy only those files, give {printable(right) or '--include'} and no --exclude; "
                "for an exception to a pattern, put a line '+ NAME' before it in a file for --exclude-from"
            )

    def warnings(self) -> Iterator[str]:
        """Once both trees have been walked."""
        for pattern in self._overruled():
            yield f"--include {pattern!r} has no effect, since --exclude wins over it"
        for pattern, path in self._missed.items():
            if pattern in self._unmatched:
                cure = f"'**/{printable(pattern)}' for any depth" if pattern[0] != "/" else "it from there"
                yield (
                    f"The pattern {pattern!r} matched nothing, though rsync would match {printable(path)}: "
                    f"here a pattern with a slash starts inside the copied folder; write {cure}"
                )

    def _overruled(self) -> list[str]:
        return [
            pattern
            for pattern in self._wanted
            if all(self._exclude.match(path) or self._rules.match(path) for path in samples(pattern))
        ]

    def _watch(self, path: str) -> None:
        for pattern, (ours, rsyncs) in list(self._unmatched.items()):
            if ours.match(path):
                del self._unmatched[pattern]
            elif pattern not in self._missed and rsyncs.match(path):
                self._missed[pattern] = path


def _lines(path: str) -> Iterator[str]:
    """As rsync reads them. It would take the mark that Windows puts before UTF-8 for a part of the first pattern."""
    place = f"the file of patterns {printable(path)}"
    try:
        if os.path.basename(path) == "-" or not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError(f"{place} is read each time that the copy starts; name a regular file")
        with open(path, "rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {place}: {getattr(error, 'strerror', error)}; check the path") from None
    if len(data) > _LARGEST_FILE:
        raise InputError(f"{place} is larger than 1 MiB, which is the limit; use wildcards, or `bisched exec rsync`")
    if b"\0" in data:
        raise InputError(f"{place} is not plain text; save it as UTF-8, with a pattern on each line")
    lines = re.split("[\r\n]", os.fsdecode(data.removeprefix(codecs.BOM_UTF8)))
    return (line for line in lines if line and line[0] not in "#;")
