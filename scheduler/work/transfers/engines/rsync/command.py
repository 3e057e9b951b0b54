"""One rsync: its arguments, and what it says."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from scheduler.work.transfers.engines.rsync.files import RsyncFile
from scheduler.work.transfers.engines.rsync.routes import RemoteShell, RsyncRoute
from scheduler.work.transfers.engines.rsync.scripts import in_folder

KIB = 1024  # The unit of rsync's limit.

_ALWAYS = (
    "--files-from=-",
    "--from0",
    "--protect-args",
    "--no-implied-dirs",
    "--omit-dir-times",
    "--times",
    "--perms",
    # What is in the stage, or else under the final name, is only a basis. The checksum covers the whole file.
    "--inplace",
    "--ignore-times",
    "--no-whole-file",
    "--copy-dest=../..",
    "--checksum-choice=xxh128",
    "--outbuf=L",
    "--out-format=sent %C %b %n",  # With %b, the line comes after the file and not before.
)
_SENT = re.compile(r"sent ([0-9a-f]{32}) ([0-9]+) (.*)")
_ESCAPE = re.compile(rb"\\#([0-7]{3})")
_BLAME = re.compile(r'"(/.*)"(?: failed)?: ([^:]*) \([0-9]+\)')


@dataclass
class Rsync:
    """An rsync that sends files from a top folder to a stage. No name of theirs passes through a shell."""

    files: Sequence[RsyncFile]
    kib_per_second: int | None
    compress: bool
    checksums: dict[str, str] = field(default_factory=dict)  # Of the files that were read to their end, by name.
    sent: int = 0  # Bytes.
    _unfinished: str = ""

    def words(self, route: RsyncRoute, line: RemoteShell, source: str, stage: str) -> list[str]:
        first = self.files[0]
        options = [*_ALWAYS, f"--rsh={line.rsh}"]
        options.append(
            f"--timeout={max(round(min(end.processor.stall_timeout for end in (route.near, route.far))), 2)}"
        )
        options += ["--owner", "--group", "--numeric-ids", "--sparse"] if first.transfer.archive else ["--chmod=a-st"]
        options += [f"--bwlimit={self.kib_per_second}"] if self.kib_per_second else []
        options += ["--compress", "--compress-level=1"] if self.compress else []
        name = "" if first.name == first.source_name else first.name
        options += ["--no-relative"] if name else []
        # The far rsync would read a path among its arguments as a pattern.
        options.append(f"--rsync-path={in_folder(stage if route.pushes else source, 'rsync')}")
        ends = (f"{source}/", f"{line.host}:./{name}") if route.pushes else (f"{line.host}:./", f"{stage}/{name}")
        return ["env", "LC_ALL=C", "rsync", *options, "--", *ends]

    def input(self) -> bytes:
        """A name that began with # or ; would be a comment."""
        return b"".join(b"./%s\0" % os.fsencode(file.source_name) for file in self.files)

    def hear(self, text: str) -> None:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for found in filter(None, map(_SENT.fullmatch, lines)):
            self.checksums[_unescaped(found[3])] = found[1]
            self.sent += int(found[2])


def blamed(errors: str) -> dict[str, str]:
    """The cause for each path that rsync's errors name.

    >>> blamed('rsync: [sender] send_files failed to open "/data/a b": Permission denied (13)')
    {'/data/a b': 'Permission denied'}
    """
    found = filter(None, map(_BLAME.search, errors.split("\n")))
    return {os.path.normpath(_unescaped(each[1])): each[2] for each in found}


def _unescaped(name: str) -> str:
    return os.fsdecode(_ESCAPE.sub(lambda code: bytes([int(code[1], 8)]), os.fsencode(name)))
