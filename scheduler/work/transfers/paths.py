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


def parse_location(text: str) -> tuple[str, str]:
    """The processor and the path.

    >>> parse_location("alpha:logs/10:30.txt")
    ('alpha', 'logs/10:30.txt')
    """
    processor, colon, path = text.partition(":")
    if colon and path.startswith("//"):  # Not echoed: a URL may hold a password.
        raise InputError("a URL is not a location; make it a processor's url in bisched.toml, and write PROCESSOR:PATH")
    if not colon or not processor.strip():
        raise InputError(f"{text!r} names no processor; write PROCESSOR:PATH, such as alpha:data/file")
    return processor, path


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


def job_id(text: str) -> str:
    """The text itself if it can be an id. Else a fingerprint keeps it apart from others that look the same."""
    shown = printable(text)
    if shown == text and len(text) <= MAX_NAME:
        return text
    return f"{shown[: MAX_NAME - 25]}~{fingerprint(text)}"
