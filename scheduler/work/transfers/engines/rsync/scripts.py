"""Pieces of shell script, and what they print. Every path in them is absolute, so none can pass for an option."""

import re
import stat
from collections.abc import Iterable, Iterator
from shlex import quote
from typing import NamedTuple

from scheduler.work.transfers.engines.rsync.shell import ShellReply

STAT = r"stat --printf '%f %s %.9Y %.9Z %d %i %u:%g %b %n\0'"

_LONGEST_COMMAND = 24_000  # Characters, of up to four bytes each.
_SYNCS_AT_ONCE = 8  # They then share the disk's flushes.
_PLAIN = re.compile(rb"[^\w./-]")


class Status(NamedTuple):
    """What `stat` says of a name. Times stay text, so that nothing is rounded."""

    mode: int
    size: int
    modified: str
    touched: str
    device: int
    inode: int
    owner: str
    blocks: int

    @property
    def is_file(self) -> bool:
        return stat.S_ISREG(self.mode)

    @property
    def is_folder(self) -> bool:
        return stat.S_ISDIR(self.mode)

    @property
    def version(self) -> tuple[object, ...]:
        """Differs whenever the content may."""
        return self.size, self.modified, self.touched, self.inode


def statuses(reply: ShellReply) -> dict[str, Status]:
    """By path. What could not be looked at is left out."""
    found = {}
    for record in reply.records:
        mode, size, modified, touched, device, inode, owner, blocks, path = record.split(" ", 8)
        found[path] = Status(int(mode, 16), int(size), modified, touched, int(device), int(inode), owner, int(blocks))
    return found


def for_all(command: str, paths: Iterable[str], rest: str = "") -> str:
    """Runs a command on all the paths, in as few calls as their length allows."""
    return "".join(f"{command} {words} {rest}\n" for words in in_batches(paths))


def syncing(paths: Iterable[str]) -> str:
    """A command that is true if every file or folder has reached the disk."""
    paths = list(paths)
    if len(paths) <= 4:
        return f"sync {' '.join(map(quote, paths))}" if paths else ":"
    count = min(_SYNCS_AT_ONCE, -(-len(paths) // 4))
    syncs = [words for start in range(count) for words in in_batches(paths[start::count])]
    return f'[ -z "$({"".join(f"{{ sync {words} || echo failed; }} & " for words in syncs)}wait)" ]'


def in_folder(folder: str, program: str) -> str:
    """A command for any login shell, to which more words may be added. Of the folder it shows only safe characters."""
    octal = _PLAIN.sub(lambda found: b"\\%03o" % ord(found[0]), folder.encode(errors="surrogateescape")).decode()
    return f"""sh -c 'cd "$(printf "{octal}/.")" && exec {program} "$@"' sh"""


def in_batches(paths: Iterable[str]) -> Iterator[str]:
    """The paths as words, in runs that fit a command."""
    words: list[str] = []
    length = 0
    for word in map(quote, paths):
        if words and length + len(word) > _LONGEST_COMMAND:
            yield " ".join(words)
            words, length = [], 0
        words.append(word)
        length += len(word) + 1
    if words:
        yield " ".join(words)
