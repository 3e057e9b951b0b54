"""From a whole spool to files in the stage, each with the source's owner, mode and time."""

import stat
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from shlex import quote

from scheduler.work.transfers.broadcast.packs import Pack, listed
from scheduler.work.transfers.engines.rsync.files import RsyncFile
from scheduler.work.transfers.engines.rsync.hosts import Host
from scheduler.work.transfers.engines.rsync.scripts import STAT, Status, for_all, statuses
from scheduler.work.transfers.engines.rsync.stage import DiskError, RsyncStage, cause_in
from scheduler.work.transfers.paths import join

_FULL = ("No space left", "Disk quota exceeded", "File too large")
_Paths = defaultdict[str, list[str]]


def unpack(pack: Pack, spool: str, stage: RsyncStage, host: Host, stop: threading.Event) -> dict[RsyncFile, Status]:
    """The files that came out, as they are staged. Their content is yet to be checked. Raises DiskError."""
    first = next(iter(pack.files))
    if pack.is_tar:
        owners = "--same-owner" if first.transfer.archive and host.is_root else "--no-same-owner"
        # Only the names that are expected come out, whatever a sender has put in.
        tar = f"TAR_OPTIONS= tar -x -p -f {quote(spool)} -C {quote(stage.path)} --numeric-owner {owners}"
        script = f"{listed(file.name for file in pack.files)} | {tar} --no-recursion --null --no-unquote -T -"
    else:
        # The spool keeps its name, for the host's own receiver and in case of a kill.
        both = f"{quote(spool)} {(path := quote(join(stage.path, first.name)))}"
        script = (
            f"mkdir -p {quote(join(stage.path, first.folder))} && rm -f {path} && {{ ln -T {both} || cp -T {both}; }}"
        )
    (reply,) = host.ask(stop, script)
    if reply.status and is_full(reply.errors):
        raise DiskError(cause_in(reply.errors))
    staged = _staged(pack, stage, host, stop)
    if mending := _mending(staged, pack.files, stage, f"{spool}.sparse"):
        (reply,) = host.ask(stop, mending)
        if is_full(reply.errors):
            raise DiskError(cause_in(reply.errors))
        staged = _staged(pack, stage, host, stop)
    return staged


def is_full(errors: str) -> bool:
    return any(fault in errors for fault in _FULL)


def has_attributes(file: RsyncFile, found: Status, source: Status) -> bool:
    return is_as_old(found, source) and stat.S_IMODE(found.mode) == file.permissions(source)


def is_as_old(found: Status, source: Status) -> bool:
    """To the second, which is all that SFTP and some disks keep."""
    return found.modified.partition(".")[0] == source.modified.partition(".")[0]


def _staged(pack: Pack, stage: RsyncStage, host: Host, stop: threading.Event) -> dict[RsyncFile, Status]:
    found = statuses(*host.ask(stop, f"(cd {quote(stage.path)} && find . -type f -exec {STAT} {{}} +)"))
    return {file: found[f"./{file.name}"] for file in pack.files if f"./{file.name}" in found}


def _mending(
    staged: Mapping[RsyncFile, Status], sources: Mapping[RsyncFile, Status], stage: RsyncStage, spare: str
) -> str:
    """A script for whatever tar has not made as it is at the source. The sender's attributes count for nothing."""
    holes, owners, modes, times = "", _Paths(list), _Paths(list), _Paths(list)
    for file, found in staged.items():
        source, path = sources[file], join(stage.path, file.name)
        is_sparse = file.transfer.archive and source.size > 512 * source.blocks + 4096
        if is_sparse:
            own, other = quote(path), quote(spare)
            holes += f"cp --sparse=always {own} {other} && mv -fT {other} {own} || rm -f {other}\n"
        if is_foreign := file.transfer.archive and (is_sparse or found.owner != source.owner):
            owners[f"chgrp {source.owner.partition(':')[2]}"].append(path)  # Not only root may do that.
            owners[f"chown {source.owner}"].append(path)
        if is_foreign or stat.S_IMODE(found.mode) != file.permissions(source):
            modes[f"chmod {file.permissions(source):05o}"].append(path)
        if is_sparse or found.modified != source.modified:
            times[f"touch -c -d @{source.modified}"].append(path)
    return holes + _commands((owners, modes, times))


def _commands(groups: Iterable[Mapping[str, list[str]]]) -> str:
    return "".join(for_all(command, paths) for group in groups for command, paths in group.items())
