"""The XXH128 of files on a host. rsync is the one program there that can tell it."""

import threading
from collections.abc import Iterable
from shlex import quote

from scheduler.work.transfers.broadcast.packs import listed
from scheduler.work.transfers.engines.rsync.command import Rsync
from scheduler.work.transfers.engines.rsync.hosts import Host

# A dry run, to a folder that cannot exist.
_SUMMING = "rsync -nc --checksum-choice=xxh128 --files-from=- --from0 --out-format='sent %C 0 %n' ./ /proc/bisched/"
_UNREADABLE = "0" * 32


def checksums_on(host: Host, top: str, names: Iterable[str], stop: threading.Event) -> dict[str, str]:
    """By name. Those that cannot be read are left out."""
    (reply,) = host.ask(stop, f"(cd {quote(top)} && {listed(names)} | {_SUMMING})")
    (rsync := Rsync([], None, compress=False)).hear(reply.output)
    return {name: checksum for name, checksum in rsync.checksums.items() if checksum != _UNREADABLE}
