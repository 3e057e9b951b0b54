"""What can be told from the command line of a program that moves files."""

import os
import re
import stat
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

# What ssh, rsync's own client and Go's network library say when nobody answers.
UNANSWERED = re.compile(
    r"ssh: connect to host|Could not resolve hostname|_exchange_identification|during banner exchange"
    r"|failed to connect to|getaddrinfo: |max connections \(\d+\) reached|dial tcp"
)
_STREAM = re.compile(r"-|/dev/stdin|/(?:dev|proc/\w+)/fd/.*")


class End(NamedTuple):
    """The machine or the store at one end of a line."""

    scheme: Literal["file", "ssh", "rsync", "rclone"]
    host: str = ""  # For rclone, the name of a remote.
    port: int | None = None
    user: str | None = None


class Tool(ABC):
    """A command line that moves files from a `source` to a `destination`."""

    source: End
    destination: End
    # Whether it can be ended at any moment and run again, with the result of one unbroken run.
    repeatable: bool
    # Whether it reads a list from standard input or a pipe, which a second run would find empty.
    reads_a_stream: bool
    # Whether it, or its far end, gives up after a silence or a length of time.
    has_timeout: bool = False
    # The exit statuses that it may give when a connection breaks, unless it connects again by itself.
    broken_statuses: Collection[int] = ()
    local_sources: Sequence[str] = ()
    # The SSH host on which it must run, since the program cannot join two remote ends from here.
    runs_on: End | None = None

    @abstractmethod
    def __init__(self, words: Sequence[str], environment: Mapping[str, str]) -> None: ...

    @abstractmethod
    def words(self, max_rate: float | None = None) -> list[str]:
        """The line as it was given, unless it must be slowed to so many bytes a second."""

    @abstractmethod
    def dry_run(self) -> list[str] | None:
        """A line that changes nothing and prints the size. None if one might have effects."""

    def source_listing(self) -> list[str] | None:
        """A dry run to an empty destination, if that is far quicker than one to the true destination."""
        return None

    @abstractmethod
    def size_in(self, output: str) -> int | None:
        """The bytes that the dry run would have moved."""

    @abstractmethod
    def why_cut_off(self, status: int, errors: str) -> str | None:
        """The line of its errors that shows that the far end did not answer, or was lost. None for other failures."""


def line_with(pattern: re.Pattern[str], text: str) -> str | None:
    return next((line.strip()[-300:] for line in text.splitlines() if pattern.search(line)), None)


def names_a_stream(values: Iterable[str]) -> bool:
    """Whether one of the values names standard input or a pipe, which can be read only once."""
    return any(_STREAM.fullmatch(path) or _is_fifo(path) for path in _paths(values))


def names_an_open_file(words: Iterable[str]) -> bool:
    """Whether a word or its value names standard input, or another file that only the caller has open."""
    return any(map(_STREAM.fullmatch, _paths(word.split("=", 1)[-1] for word in words)))


def _paths(values: Iterable[str]) -> Iterable[str]:
    return (path for value in values for path in (value, re.split("[ _]", value, maxsplit=1)[-1]))  # As in a filter.


def _is_fifo(path: str) -> bool:
    with suppress(OSError, ValueError):
        return stat.S_ISFIFO(os.stat(path).st_mode)
    return False
