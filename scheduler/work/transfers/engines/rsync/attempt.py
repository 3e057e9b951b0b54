"""One go at some files: looks at both ends, runs rsync, and publishes each file as it arrives."""

import errno
import math
import os
import posixpath
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

from scheduler.executor.slices import Outcome, Progress
from scheduler.launchers.launcher import Exit, Launcher, ProcessIO, StoppedError
from scheduler.work.transfers.engines.rsync.command import KIB, Rsync, blamed
from scheduler.work.transfers.engines.rsync.files import RsyncFile, SourceFiles, Tops
from scheduler.work.transfers.engines.rsync.routes import RsyncRoute
from scheduler.work.transfers.engines.rsync.scripts import Status
from scheduler.work.transfers.engines.rsync.stage import DiskError, RsyncStage, is_whole
from scheduler.work.transfers.engines.tasks import BatchControl, Share
from scheduler.work.transfers.errors import TransferError, changed, explained, os_error, outcome_of
from scheduler.work.transfers.paths import join

_PUBLISHING = 1  # Seconds between looks at the stage.
_NOTICING = 0.3  # Seconds in which a sender ends by itself once its receiver has.
_LISTENING = 0.02  # Seconds between looks at `stop` and the share.
_STEADY = 1  # Seconds for which a share must stay larger before rsync is started anew to use it.
_FILE_COST = 4096  # Bytes that a file is worth beside its own, in dealing files to streams.
_ERRNOS = {os.strerror(number): number for number in errno.errorcode}


@dataclass(frozen=True)
class RsyncContext:
    """What the attempts of one batch share."""

    route: RsyncRoute
    launcher: Launcher
    token: str
    control: BatchControl
    share: Share
    live: set[str]  # The stages that this process is using.
    end: Callable[[Outcome, int], None]


class RsyncAttempt:
    """One run of rsync over some files.

    Afterwards, `again` holds the files that need another, and `apart` those that need a stage nearer to them,
    with the number of names from there.
    """

    def __init__(self, context: RsyncContext, tops: Tops, files: Sequence[RsyncFile]) -> None:
        self._context, self._route, self._stop = context, context.route, context.control.stop
        with ThreadPoolExecutor(1, "rsync") as thread:
            origin = thread.submit(SourceFiles, self._route.source, tops.source, files, self._stop)
            self._stage = RsyncStage(self._route.target, self._route.source.name, tops, files, self._stop)
            self._origin = origin.result()
        context.control.reached()
        self.again: list[RsyncFile] = []
        self.apart: dict[RsyncFile, int] = {}
        self.complaint: str | None = None  # Why rsync failed, if it did and nothing came of it.
        self._open: dict[RsyncFile, int] = {}  # With the bytes that are staged.
        self._present: list[RsyncFile] = []
        self._ended: dict[RsyncFile, Outcome] = {}
        self._useless: list[RsyncFile] = []
        self._rsyncs: list[Rsync] = []
        for file in files:
            self._sort(file)

    def run(self) -> None:
        if not (self._open or self._present):
            return
        self._context.live.add(self._stage.name)
        try:
            self._carry()
            self._stage.close(self._useless)
        finally:
            self._context.live.discard(self._stage.name)
        self._announce()  # Only now, or a kill could leave a stage that no job would come back for.
        self.again += self._open

    def _sort(self, file: RsyncFile) -> None:
        source = self._origin.found.get(file)
        linked = source is not None and self._origin.folders.linked(posixpath.dirname(file.source_name))
        if source and (linked or self._stage.is_elsewhere(file)) and not self._stage.is_linked_mirror(file):
            self.apart[file] = 1
        elif source is None or self._stage.is_blocked(file):
            return  # The built-in engine will say why.
        elif self._stage.holds(file, source):
            self._present.append(file)
        elif depth := self._stage.heir_depth(file):
            self.apart[file] = depth
        else:
            self._open[file] = 0

    def _carry(self) -> None:
        try:
            self._stage.open(list(self._open), self._present, self._context.live)
            for file in self._present:
                size = self._origin.found[file].size
                self._ended[file] = Outcome("ok", Progress(size, size), result={"unchanged": True}, skipped=True)
            self._present = []
            if self._open:
                self._send()
        except DiskError as error:
            for file in (*self._open, *self._present):
                if file.folder and not self._rsyncs:  # Its own folder may be writable, though the top is not.
                    self._open.pop(file, None)
                    self.apart[file] = 1
                else:
                    self._fail(file, "write", str(error))

    def _send(self) -> None:
        share, began, count = self._context.share(), time.monotonic(), len(self._open)
        self._rsyncs = self._dealt(share)
        cut = threading.Event()
        with ThreadPoolExecutor(len(self._rsyncs), "rsync") as threads:
            running = [threads.submit(self._execute, rsync, cut) for rsync in self._rsyncs]
            try:
                if interrupted := self._follow(running, share):
                    # A sender that is told to end lingers, and SSH would still send the megabytes in its buffer.
                    self._stage.halt()
                    wait(running, _NOTICING)
            finally:
                cut.set()
        exits = [future.result() for future in running if not isinstance(future.exception(), StoppedError)]
        flawless = len(exits) == len(running) and all(each.status == 0 for each in exits)
        if not flawless:
            self._stage.halt()
        self._collect(flawless=flawless)
        errors = "".join(each.stderr for each in exits if each.status)
        self._blame(errors)
        if not interrupted and len(self._open) == count:
            self.complaint = errors.strip().partition("\n")[0] or "it ended without the files"
        if share:  # rsync lets its last tenth of a second go unpaid, which would add up over many brief slices.
            self._stop.wait(began + sum(rsync.sent for rsync in self._rsyncs) / share - time.monotonic())

    def _dealt(self, share: float | None) -> list[Rsync]:
        """An rsync for each stream, with about the same work."""
        found, most = self._origin.found, share and max(int(share // KIB), 1)
        streams = max(end.processor.streams for end in (self._route.source, self._route.target))
        hands: list[list[RsyncFile]] = [[] for _ in range(int(min(streams, len(self._open), most or math.inf)))]
        loads = [0] * len(hands)
        for file in sorted(self._open, key=lambda file: -found[file].size):
            lightest = loads.index(min(loads))
            hands[lightest].append(file)
            loads[lightest] += found[file].size + _FILE_COST
        rsyncs = []
        for hand, load in zip(hands, loads, strict=True):
            holes = sum(found[file].size - 512 * found[file].blocks for file in hand)  # rsync sends their zeros.
            limit = max(int(most * load / sum(loads)), 1) if most else None
            rsyncs.append(Rsync(hand, limit, compress=2 * holes > load))
        return rsyncs

    def _execute(self, rsync: Rsync, cut: threading.Event) -> Exit:
        with self._route.line(cut) as line:
            words = rsync.words(self._route, line, self._origin.folders.top, self._stage.path)
            io = ProcessIO(stdin=rsync.input(), stdout=rsync.hear, shares_login=True)
            return self._route.run(self._context.launcher, words, self._context.token, cut, io)

    def _follow(self, running: Sequence[Future[Exit]], share: float | None) -> bool:
        """Returns when every rsync has ended, or with True when they should."""
        fitted = time.monotonic()
        looked = fitted - _PUBLISHING / 2
        while wait(running, _LISTENING).not_done:
            now, current = time.monotonic(), self._context.share()
            fitted = fitted if share and (current or math.inf) > share else now
            if self._stop.is_set() or (current or math.inf) < (share or math.inf) or now - fitted > _STEADY:
                return True
            if now - looked > _PUBLISHING:
                self._collect(flawless=False)
                if self._open:
                    self._announce()
                looked = time.monotonic()
        return False

    def _collect(self, *, flawless: bool) -> None:
        """Publishes what has arrived. A flawless exit vouches for files on a disk that rounds times or has no modes."""
        checksums = {name: checksum for rsync in self._rsyncs for name, checksum in rsync.checksums.copy().items()}
        staged, sources = self._stage.contents(), self._origin.found
        begun = {file: staged[file.name] for file in self._open if file.name in staged}
        read = [file for file in begun if file.source_name in checksums]
        whole = [file for file in read if flawless or is_whole(file, begun[file], sources[file])]
        for file, now in self._origin.changed(whole).items():
            self._note_change(file, now)
        arrived = {file: (begun[file], sources[file]) for file in whole if file in self._open}
        growing = [c for c in begun if c in self._open and c not in arrived and begun[c].size > self._open[c]]
        if not (arrived or growing):
            return
        failed = self._stage.publish(arrived, growing)
        for file, (_, source) in arrived.items():
            if file in failed:
                self._fail(file, "write", failed[file])
            else:
                del self._open[file]
                result = {"xxh128": checksums[file.source_name]}
                self._ended[file] = Outcome("ok", Progress(source.size, source.size), result=result)
        for file in growing:
            self._open[file], total = begun[file].size, sources[file].size
            self._context.control.report(Progress(max(min(begun[file].size, total - 1), 0), total), file.place)

    def _note_change(self, file: RsyncFile, now: Status | None) -> None:
        """The first may have come before rsync read the file, and so is no fault."""
        file.changes += 1
        del self._open[file]
        if file.changes == 1:
            self.again.append(file)
            self._useless.append(file)
        elif now is None or (self._route.source.processor.allow_growth and now.size > self._origin.found[file].size):
            # Only the built-in engine can tell growth from other change.
            self._useless.append(file)
        else:
            self._end_with(file, "read", changed())

    def _blame(self, errors: str) -> None:
        causes = blamed(errors)
        for file in list(self._open) if causes else ():
            if cause := causes.get(join(self._origin.folders.top, file.source_name)):
                self._fail(file, "read", cause)
            elif cause := causes.get(join(self._stage.path, file.name)):
                self._fail(file, "write", cause)

    def _fail(self, file: RsyncFile, action: str, cause: str) -> None:
        self._end_with(file, action, os_error(_ERRNOS[cause]) if cause in _ERRNOS else TransferError(cause))

    def _end_with(self, file: RsyncFile, action: str, error: Exception) -> None:
        reading = action == "read"
        host = self._route.source if reading else self._route.target
        try:
            with explained(action, host.processor, file.transfer.source if reading else file.transfer.destination):
                raise error
        except TransferError as fault:
            progress = Progress(0, self._origin.found[file].size) if fault.restart else None
            self._ended[file] = outcome_of(fault, progress)
            self._useless += [file] if fault.restart else []
            self._open.pop(file, None)

    def _announce(self) -> None:
        """A failure waits for the end, since the file's next attempt must find this stage dead."""
        over = self._stage.name not in self._context.live
        for file in [file for file, outcome in self._ended.items() if over or outcome.status == "ok"]:
            self._context.end(self._ended.pop(file), file.place)
