"""POSIX ACLs: what a folder's new files inherit, and the permission bits that would give wider access without one.

The group bits of such a mode are only the ACL's mask. A user or group that the ACL names may have less than the rest.
"""

import os
import re
import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress

from scheduler.work.transfers.engines.rsync.scripts import for_all

_USER, _OWN_GROUP, _GROUP, _MASK = 2, 4, 8, 16  # The kernel's tags.
_TAGS = {("user", True): _USER, ("group", False): _OWN_GROUP, ("group", True): _GROUP, ("mask", False): _MASK}
_BLOCK = re.compile(r"^# file: (.*)\n((?:.+\n)+)", re.MULTILINE)
_ENTRY = re.compile(r"^(user|group|mask):([0-9]*):([rwx-]{3})", re.MULTILINE)
_MARKED = re.compile(r"^\S{10}\+ [^/\n]*(/.*)", re.MULTILINE)
_ESCAPE = re.compile(rb"\\([0-7]{3}|.)")
_LETTERS = dict(zip(b"abtnvfr", b"\a\b\t\n\v\f\r", strict=True))


def find_here(paths: Sequence[str]) -> dict[str, int]:
    """The bits to withhold from each of these paths, and each name in them, that has an ACL."""
    found = {}
    for path in paths if hasattr(os, "getxattr") else ():
        names = [path]
        with suppress(OSError):
            names += (f"{path.rstrip('/')}/{name}" for name in os.listdir(path))
        for name in names:
            try:  # For most files this list is empty, which is much quicker to hear than an error.
                if "system.posix_acl_access" in os.listxattr(name, follow_symlinks=False):
                    found[name] = _withheld(
                        struct.iter_unpack("<HH4x", os.getxattr(name, "system.posix_acl_access")[4:])
                    )
            except OSError:
                continue
    return found


def script(paths: Sequence[str]) -> str:
    """For `parsed`, which then does for a host what `find_here` does."""
    return _script(paths, 1, "--access")


def defaults_script(folders: Sequence[str]) -> str:
    return _script(folders, 0, "--default")


def parsed_defaults(output: str) -> dict[str, object]:
    """For each folder that may have a default ACL, something that is equal only if the ACLs are."""
    rules = {name: re.findall(r"^[^#].*", lines, re.MULTILINE) for name, lines in _BLOCK.findall(output)}
    return {_unescaped(name): rules.get(name) or name for name in (*_MARKED.findall(output), *filter(rules.get, rules))}


def _script(paths: Sequence[str], depth: int, which: str) -> str:
    """`ls` tells only that there is an ACL."""
    exact, rough = (
        for_all("find", paths, f"-maxdepth {depth} ! -type l -exec {command} {{}} +")
        for command in (f"getfacl {which} -npsE", "ls -ldnb")
    )
    return f"export LC_ALL=C; echo; if command -v getfacl; then {exact}else {{ {rough}}} | grep '^.\\{{10\\}}+'; fi"


def parsed(output: str) -> dict[str, int]:
    found = {_unescaped(name): 0o070 for name in _MARKED.findall(output)}
    for name, lines in _BLOCK.findall(output):
        entries = [
            (_TAGS.get((sort, bool(whose)), 0), sum(4 >> place for place in range(3) if rights[place] != "-"))
            for sort, whose, rights in _ENTRY.findall(lines)
        ]
        found[_unescaped(name)] = _withheld(entries)
    return found


def _withheld(entries: Iterable[tuple[int, int]]) -> int:
    """From an ACL's tags and rights. A named user may or may not be in the file's group.

    >>> oct(_withheld([(_USER, 6), (_OWN_GROUP, 4), (_MASK, 6)])), oct(_withheld([(_USER, 0), (_OWN_GROUP, 4)]))
    ('0o31', '0o77')
    """
    least = dict.fromkeys(_TAGS.values(), 7)
    for tag, rights in entries:
        least[tag] = least.get(tag, 7) & rights
    group = least[_OWN_GROUP] & least[_USER] & least[_MASK]
    return ~(group << 3 | least[_USER] & least[_GROUP] & least[_MASK]) & 0o77


def _unescaped(name: str) -> str:
    def byte(code: re.Match[bytes]) -> bytes:
        return bytes([int(code[1], 8) if len(code[1]) == 3 else _LETTERS.get(code[1][0], code[1][0])])

    return os.fsdecode(_ESCAPE.sub(byte, os.fsencode(name)))
