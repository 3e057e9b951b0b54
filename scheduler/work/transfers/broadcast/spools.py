"""The files in which packs arrive on one host. They outlast a slice, and the next goes on at their ends."""

import threading
from collections.abc import Sequence
from shlex import quote

from scheduler.work.transfers.broadcast.fleet import Peer, Spool
from scheduler.work.transfers.broadcast.packs import Pack
from scheduler.work.transfers.engines.rsync.hosts import Host
from scheduler.work.transfers.engines.rsync.scripts import STAT, statuses
from scheduler.work.transfers.engines.rsync.stage import DiskError, cause_in
from scheduler.work.transfers.paths import join

# Ends whatever writes to one of the files that it is given.
_HALT = """halt_writers() {
    for process in /proc/[0-9]*; do
        for file; do ! [ "$process/fd/1" -ef "$file" ] || kill -s KILL "${process#/proc/}"; done
    done 2>/dev/null
}; halt_writers"""


class Spools:
    """A private folder with a spool for each pack. `peer` tells the host's receiver of them."""

    def __init__(self, host: Host, folder: str, peer: Peer, stop: threading.Event) -> None:
        self._host, self._folder, self._peer, self._stop = host, folder, peer, stop

    def open(self, packs: Sequence[Pack]) -> None:
        """Makes those that are missing, and removes those of other packs. Raises DiskError."""
        folder, paths = quote(self._folder), {pack.name: join(self._folder, pack.name) for pack in packs}
        making = " && ".join(f"{{ [ -f {name} ] || true >{name}; }}" for name in paths) or ":"
        others = f'for file in *; do case " {" ".join(paths)} " in *" $file "*) ;; *) rm -f "./$file" ;; esac; done'
        old = f"[ -O {folder} ] && ! [ -L {folder} ] && (cd {folder} && {{ {_HALT} *; {others}; }})"
        (reply,) = self._host.ask(
            self._stop,
            f"if [ -e {folder} ]; then {old}; else mkdir -m 700 {folder}; fi && "
            f"(cd {folder} && {making} && {STAT} . {' '.join(paths)})",
        )
        if reply.status:
            raise DiskError(cause_in(reply.errors))
        found, spools = statuses(reply), {}
        for name, path in paths.items():
            spools[name] = self._peer.spools.get(name) or Spool(path, 0)
            spools[name].size = found[name].size
        self._peer.spools = spools
        self._peer.news.set()

    def measure(self, spool: Spool, *, halt: bool = False) -> None:
        """With `halt`, it first ends the stream. SSH would still deliver the megabytes in its buffers."""
        path = quote(spool.path)
        (reply,) = self._host.ask(self._stop, f"{_HALT} {path}; " * halt + f"stat --printf %s {path}")
        if reply.status:
            raise DiskError(cause_in(reply.errors))
        spool.size = int(reply.output)

    def remove(self, pack: Pack, *, spoilt: bool) -> None:
        spool = self._peer.spools[pack.name]
        spool.spoilt = spoilt
        del self._peer.spools[pack.name]
        self._peer.news.set()
        self._host.ask(self._stop, f"rm -f {quote(spool.path)}; rmdir {quote(self._folder)}")

    def clear(self) -> None:
        """To leave room on a full disk."""
        for spool in self._peer.spools.values():
            spool.spoilt = True
        self._peer.spools = {}
        self._host.ask(self._stop, f"rm -rf {quote(self._folder)}")
