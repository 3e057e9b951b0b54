"""Locations as users write them. A clean path is relative to its processor's root, which is itself ""."""

import hashlib
import os
import posixpath
import re
from collections.abc import Iterator

from scheduler.domain.ends import written
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import MAX_NAME

STAGING = ".bisched-partial"  # Holds a folder's files until they are whole.

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def clean(processor: str, path: str) -> str:
    """The path without `.`, `..` or outer slashes."""
    if "\0" in path:
        raise InputError(f"{location(processor, path)} holds a NUL character; remove it")
    normal = posixpath.normpath(path.lstrip("/"))
    if normal.partition("/")[0] == "..":
        raise InputError(f"{location(processor, path)} leads outside the processor's root; give a path under it")
    return "" if normal == "." else normal


def join(folder: str, name: str) -> str:
    """Either part may be empty."""
    return f"{folder.rstrip('/')}/{name}" if folder and name else folder or name


def below(top: str, path: str) -> str | None:
    """The path from `top`, if it lies there.

    >>> below("a", "a/b/c"), below("a", "a"), below("", "b"), below("a", "ab")
    ('b/c', '', 'b', None)
    """
    if path == top or not top:
        return path.removeprefix(top)
    return path[len(prefix) :] if path.startswith(prefix := top.rstrip("/") + "/") else None


def upwards(path: str) -> Iterator[str]:
    """The path, and each folder above it.

    >>> list(upwards("a/b")), list(upwards("/a"))
    (['a/b', 'a', ''], ['/a', '/'])
    """
    yield path
    while path.strip("/"):
        yield (path := posixpath.dirname(path))


def printable(text: str) -> str:
    r"""Text that is safe for a terminal and a database.

    >>> print(printable("caf\udce9\n"))
    caf\xe9\x0a
    """
    return _UNPRINTABLE.sub(lambda found: f"\\x{ord(found[0]) & 0xFF:02x}", text)


def location(processor: str, path: str) -> str:
    return printable(written(processor, path))


def fingerprint(text: str) -> str:
    return hashlib.blake2b(os.fsencode(text), digest_size=12).hexdigest()


def owner_tag(a: str, source_folder: str) -> str:
    """Marks the partial files that come from a folder. Another copy into the same place leaves them alone."""
    return fingerprint(f"{a}:{source_folder}")


def job_id(text: str) -> str:
    """The text itself if it can be an id. Else a fingerprint keeps it apart from others that look the same."""
    shown = printable(text)
    if shown == text and len(text) <= MAX_NAME:
        return text
    return f"{shown[: MAX_NAME - 25]}~{fingerprint(text)}"
