"""Lists folders with GNU find, which is many times quicker than SFTP or Python, and sends a fraction of the bytes.

A folder comes as its records, apart by NUL: `KIND SIZE MTIME MODE OWNER INODE CTIME NAME/TARGET`. A field that was not
asked for is empty. So a file that is the same at both ends has equal records there, and need never be parsed.
"""

import gzip
import os
import re
import threading
from collections.abc import Sequence
from shlex import quote
from typing import NamedTuple

from scheduler.work.transfers.engines.rsync.hosts import Host
from scheduler.work.transfers.engines.rsync.scripts import for_all, in_batches
from scheduler.work.transfers.listing.lookalikes import folded
from scheduler.work.transfers.paths import join
from scheduler.work.transfers.stores.volume import SECOND, Entry, Sort

_SORTS: dict[str, Sort] = {"f": "file", "d": "folder", "l": "link"}
_END = "end"
_RECORD = re.compile(rb"[^\0]+")


class Detail(NamedTuple):
    """What a listing must tell beside each name's kind, size, time and mode."""

    links: bool = False  # Owners, the targets of symbolic links and the inodes of hard ones.
    touched: bool = False


def look_at(host: Host, path: str, stop: threading.Event) -> tuple[str, Entry | None] | None:
    """Where a clean path really is, and what is there. None if a link is on the way, or anything else is unusual."""
    given = join(host.root, path)
    real, found = host.ask(
        stop,
        for_all("realpath -mz", [host.root, given]),
        f"find {quote(join(given, '.') if not path else given)} -maxdepth 0 {_printing(Detail(True, True), '')}",
    )
    if len(real.records) != 2 or real.records[1] != join(real.records[0], path):
        return None
    if found.status:
        return (real.records[1], None) if found.errors.endswith("No such file or directory\n") else None
    return real.records[1], _parsed(found.records[0])[1]


def list_folders(
    host: Host, top: str, folders: Sequence[str], detail: Detail, stop: threading.Event
) -> list[bytes] | None:
    """The records of each folder. None after any trouble, which the slower listing can then put a name to."""
    actions = f"-ignore_readdir_race -maxdepth 1 {_printing(detail, '%d')}"
    finds = "".join(f"find {words} {actions} && " for words in in_batches(f"./{folder}" for folder in folders))
    (reply,) = host.ask(stop, f"(cd {quote(top)} && {finds}printf {_END}) | pack")
    text = os.fsencode(reply.output)
    text = gzip.decompress(text) if text.startswith(b"\x1f\x8b") and not reply.status else text
    # Each record begins with its depth, so a 0 opens the next folder.
    listed = text.removesuffix(f"\0{_END}".encode()).split(b"\x000d ")
    if reply.errors or not text.endswith(f"\0{_END}".encode()) or len(listed) != len(folders) or text[:2] != b"0d":
        return None
    return [each.partition(b"\x001")[2].replace(b"\x001", b"\0") for each in listed]


def entries(records: Sequence[bytes]) -> dict[str, Entry]:
    return dict(map(_parsed, os.fsdecode(b"\0".join(records)).split("\0"))) if records else {}


def names(records: Sequence[bytes]) -> list[str]:
    return [os.fsdecode(record.split(b" ", 7)[7].partition(b"/")[0]) for record in records]


def shards(listing: bytes, count: int) -> list[bytes]:
    """A huge folder in parts. Names that a disk may take for one stay together."""
    parts = [bytearray() for _ in range(count)]
    for found in _RECORD.finditer(listing):
        parts[hash(folded(names([found[0]])[0])) % count] += found[0] + b"\0"
    return [bytes(part[:-1]) for part in parts]


def _printing(detail: Detail, depth: str) -> str:
    def printf(kind: str, inode: str) -> str:
        owner, touched = "%U:%G" * detail.links, "%C@" * detail.touched
        return rf"-printf '{depth}{kind} %s %T@ %m {owner} {inode} {touched} %f/{'%l' * detail.links}\0'"

    # A file with several names gets a kind of its own, so that its record is always parsed.
    return (
        rf"\( -type f -links +1 {printf('h', '%D:%i')} -o {printf('%y', '')} \)" if detail.links else printf("%y", "")
    )


def _parsed(record: str) -> tuple[str, Entry]:
    kind, size, modified, mode, owner, inode, touched, rest = record.split(" ", 7)
    (name, _, target), (user, _, group) = rest.partition("/"), owner.partition(":")
    return name, Entry(
        "file" if inode else _SORTS.get(kind, "special"),
        int(size),
        _nanoseconds(modified),
        int(mode, 8),
        _nanoseconds(touched) if touched else None,
        owner=(int(user), int(group)) if owner else None,
        inode=inode or None,
        target=target or None,
    )


def _nanoseconds(text: str) -> int:
    seconds, _, fraction = text.partition(".")
    return int(seconds) * SECOND + int(fraction[:9] or 0)
