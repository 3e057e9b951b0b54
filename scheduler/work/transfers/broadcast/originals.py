"""The source's files, which every host must match. Each is looked at and summed once for all hosts."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from scheduler.work.transfers.broadcast.packs import Pack
from scheduler.work.transfers.engines.rsync.files import RsyncFile
from scheduler.work.transfers.engines.rsync.hosts import held
from scheduler.work.transfers.engines.rsync.scripts import Status

# Both leave out what cannot be read.
Look = Callable[[Sequence[RsyncFile], threading.Event], Mapping[RsyncFile, Status]]
Sum = Callable[[Sequence[RsyncFile], threading.Event], Mapping[str, str]]

_FRESH = 10  # Seconds for which a look serves further hosts.


class Originals:
    """What is known of the source's files, by their names. Safe for threads.

    A file that is seen to change is `unsteady`: no one checksum holds for it, so each host must get it from the source.
    """

    def __init__(self) -> None:
        self.checksums: dict[str, str] = {}
        self.unsteady: set[str] = set()
        self._seen: dict[str, tuple[Status, float]] = {}
        self._looking, self._lock = threading.Lock(), threading.Lock()
        self._sums: dict[str, Future[None]] = {}
        self._closed = threading.Event()  # The sums outlive the slice that asked for them.
        self._thread = ThreadPoolExecutor(1, "checksums")

    def knows(self, files: Iterable[RsyncFile]) -> bool:
        return all(file.source_name in self._seen or file.source_name in self.unsteady for file in files)

    def take_as_given(self, statuses: Mapping[RsyncFile, Status]) -> None:
        """For a source with no shell: the first host that has the files shows their times and modes."""
        for file, status in statuses.items():
            self._seen.setdefault(file.source_name, (status, time.monotonic()))

    def describe(self, files: Sequence[RsyncFile], look: Look | None, stop: threading.Event) -> dict[RsyncFile, Status]:
        """Those that are steady, and as large as they were listed."""
        with held(self._looking, stop):
            since = time.monotonic() - _FRESH
            if look and (stale := [file for file in files if self._seen.get(file.source_name, _NEVER)[1] < since]):
                self.look_again(stale, look, stop)
        steady = {file: self._seen[file.source_name][0] for file in files if file.source_name not in self.unsteady}
        return {file: status for file, status in steady.items() if status.size == file.transfer.size}

    def look_again(self, files: Sequence[RsyncFile], look: Look, stop: threading.Event) -> None:
        found, now = look(files, stop), time.monotonic()
        for file in files:
            name, status = file.source_name, found.get(file)
            if status is None or self._seen.get(name, (status,))[0].version != status.version:
                self.unsteady.add(name)
            else:
                self._seen[name] = status, now

    def summed(self, pack: Pack, sum_: Sum, look: Look | None) -> Future[None]:
        """Once it is done, each file of the pack has its checksum, or is unsteady."""

        def work() -> None:
            if files := [file for file in pack.files if file.source_name not in self.checksums]:
                found = sum_(files, self._closed)
                if look:
                    self.look_again(files, look, self._closed)
                self.unsteady.update(file.source_name for file in files if file.source_name not in found)
                self.checksums.update({name: found[name] for name in found.keys() - self.unsteady})

        with self._lock:
            known = self._sums.get(pack.name)
            if known is None or (known.done() and known.exception()):
                known = self._sums[pack.name] = self._thread.submit(work)
            return known

    def close(self) -> None:
        self._closed.set()
        self._thread.shutdown(wait=False, cancel_futures=True)


_NEVER = None, float("-inf")
