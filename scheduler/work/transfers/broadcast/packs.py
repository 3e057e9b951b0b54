"""Files as streams of bytes that every host can produce alike, so that a stream can go on from any other sender.

A large file is a pack by itself. Small ones are packed by `tar`, and padded with zeros to a length known beforehand.
"""

import os
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from shlex import quote
from typing import NamedTuple

from scheduler.work.transfers.engines.rsync.files import RsyncFile
from scheduler.work.transfers.engines.rsync.scripts import Status
from scheduler.work.transfers.paths import fingerprint

PACK_BYTES = 64 << 20  # On average. A file of this size goes alone.

_BLOCK = 512
_PAX_BYTES = 160  # At most, of a file's extended header beside its name.
_TAR = (
    "tar -c -f - -b 1 --format=posix --pax-option=exthdr.name=h,exthdr.mtime=0,delete=atime,delete=ctime "
    "--numeric-owner --no-recursion --hard-dereference --null --no-unquote"
)


class Pack(NamedTuple):
    """Some files as one stream of `size` bytes. Packs of one name hold the same."""

    name: str
    size: int
    files: Mapping[RsyncFile, Status]  # As they are at the source.

    @property
    def is_tar(self) -> bool:
        return len(self.files) > 1

    @property
    def content(self) -> int:
        """The bytes of its files."""
        return sum(status.size for status in self.files.values())

    def reading(self, top: str, names: Sequence[str], offset: int) -> str:
        """A script that prints it from the offset on, out of whole files that have these names under `top`."""
        skip = f"tail -c +{offset + 1}"
        if not self.is_tar:
            return f"cd {quote(top)} && {skip} {quote('./' + names[0])}"
        owners = "" if next(iter(self.files)).transfer.archive else "--owner=0 --group=0"
        return f"cd {quote(top)} && {{ {listed(names)} | TAR_OPTIONS= {_TAR} {owners} -T -; cat /dev/zero; }} | {skip}"


def packed(files: Mapping[RsyncFile, Status]) -> Iterator[Pack]:
    """A file's own name and size decide whether it ends a pack, so hosts that lack different files share most packs."""
    some: dict[RsyncFile, Status] = {}
    for file, status in files.items():
        if status.size >= PACK_BYTES:
            yield _pack_of({file: status})
            continue
        some[file] = status
        if zlib.crc32(os.fsencode(file.source_name)) / 2**32 < _in_tar(file, status) / PACK_BYTES:
            yield _pack_of(some)
            some = {}
    if some:
        yield _pack_of(some)


def listed(names: Iterable[str]) -> str:
    """A command that prints each name, and a NUL. It is built into the shell, so no limit on arguments applies."""
    return "printf './%s\\0' " + " ".join(map(quote, names))


def _pack_of(files: Mapping[RsyncFile, Status]) -> Pack:
    name = fingerprint(ascii([(file.source_name, status.version) for file, status in files.items()]))
    if len(files) == 1:
        return Pack(name, sum(status.size for status in files.values()), files)
    return Pack(name, sum(_in_tar(*each) for each in files.items()) + 2 * _BLOCK, files)


def _in_tar(file: RsyncFile, status: Status) -> int:
    """The most bytes that it can take."""
    parts = (_BLOCK, len(os.fsencode(file.source_name)) + _PAX_BYTES, _BLOCK, status.size)
    return sum(-(-part // _BLOCK) * _BLOCK for part in parts)
