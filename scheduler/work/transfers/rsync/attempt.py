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

from scheduler.executor.slices import Control, Outcome, Progress
from scheduler.launchers.launcher import Exit, Launcher, ProcessIO, StoppedError
from scheduler.work.transfers.faults import TransferError, changed, explained, os_error
from scheduler.work.transfers.paths import join
from scheduler.work.transfers.rsync.command import KIB, Rsync, blamed
from scheduler.work.transfers.rsync.files import Cargo, Origin, Tops
from scheduler.work.transfers.rsync.stage import DiskError, RsyncStage, is_whole
from scheduler.work.transfers.rsync.ways import Way
from scheduler.work.transfers.shares import Share

_PUBLISHING = 1  # Seconds between looks at the stage.
_NOTICING = 0.3  # Seconds in which a sender ends by itself once its receiver has.
_LISTENING = 0.02  # Seconds between looks at `stop` and the share.
_STEADY = 1  # Seconds for which a share must stay larger before rsync is started anew to use it.
_FILE_COST = 4096  # Bytes that a file is worth beside its own, in dealing files to streams.
_ERRNOS = {os.strerror(number): number for number in errno.errorcode}


@dataclass(frozen=True)
class Errand:
    """What the attempts of one slice share."""

    way: Way
    launcher: Launcher
    token: str
    control: Control
    share: Share
    live: set[str]  # The stages that this process is using.
    end: Callable[[Outcome, int], None]


class RsyncAttempt:
    """Afterwards, `again` holds the files that need another, and `apart` those that need a stage beside them."""

    def __init__(self, errand: Errand, tops: Tops, cargoes: Sequence[Cargo]) -> None:
        self._errand, self._way, self._stop = errand, errand.way, errand.control.stop
        with ThreadPoolExecutor(1, "rsync") as thread:
            origin = thread.submit(Origin, self._way.source, tops.source, cargoes, self._stop)
            self._stage = RsyncStage(self._way.target, self._way.source.name, tops, cargoes, self._stop)
            self._origin = origin.result()
        errand.control.reached()
        self.again: list[Cargo] = []
        self.apart: list[Cargo] = []
        self.complaint: str | None = None  # Why rsync failed, if it did and nothing came of it.
        self._open: dict[Cargo, int] = {}  # With the bytes that are staged.
        self._present: list[Cargo] = []
        self._ended: dict[Cargo, Outcome] = {}
        self._useless: list[Cargo] = []
        self._rsyncs: list[Rsync] = []
        for cargo in cargoes:
            self._sort(cargo)

    def run(self) -> None:
        if not (self._open or self._present):
            return
        self._errand.live.add(self._stage.name)
        try:
            self._carry()
            self._stage.close(self._useless)
        finally:
            self._errand.live.discard(self._stage.name)
        self._announce()  # Only now, or a kill could leave a stage that no job would come back for.
        self.again += self._open

    def _sort(self, cargo: Cargo) -> None:
        source = self._origin.found.get(cargo)
        linked = source is not None and self._origin.folders.linked(posixpath.dirname(cargo.source_name))
        if source and (linked or self._stage.is_elsewhere(cargo)) and not self._stage.is_linked_mirror(cargo):
            self.apart.append(cargo)
        elif source is None or self._stage.is_blocked(cargo):
            return  # The built-in engine will say why.
        elif self._stage.holds(cargo, source):
            self._present.append(cargo)
        else:
            self._open[cargo] = 0

    def _carry(self) -> None:
        try:
            self._stage.open(list(self._open), self._present, self._errand.live)
            for cargo in self._present:
                size = self._origin.found[cargo].size
                self._ended[cargo] = Outcome("ok", Progress(size, size), result={"unchanged": True}, skipped=True)
            self._present = []
            if self._open:
                self._send()
        except DiskError as error:
            for cargo in (*self._open, *self._present):
                if cargo.folder and not self._rsyncs:  # Its own folder may be writable, though the top is not.
                    self._open.pop(cargo, None)
                    self.apart.append(cargo)
                else:
                    self._fail(cargo, "write", str(error))

    def _send(self) -> None:
        share, began, count = self._errand.share(), time.monotonic(), len(self._open)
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
        streams = max(end.processor.streams for end in (self._way.source, self._way.target))
        hands: list[list[Cargo]] = [[] for _ in range(int(min(streams, len(self._open), most or math.inf)))]
        loads = [0] * len(hands)
        for cargo in sorted(self._open, key=lambda cargo: -found[cargo].size):
            lightest = loads.index(min(loads))
            hands[lightest].append(cargo)
            loads[lightest] += found[cargo].size + _FILE_COST
        rsyncs = []
        for hand, load in zip(hands, loads, strict=True):
            holes = sum(found[cargo].size - 512 * found[cargo].blocks for cargo in hand)  # rsync sends their zeros.
            limit = max(int(most * load / sum(loads)), 1) if most else None
            rsyncs.append(Rsync(hand, limit, compress=2 * holes > load))
        return rsyncs

    def _execute(self, rsync: Rsync, cut: threading.Event) -> Exit:
        with self._way.line(cut) as line:
            words = rsync.words(self._way, line, self._origin.folders.top, self._stage.path)
            io = ProcessIO(stdin=rsync.input(), stdout=rsync.hear, shares_login=True)
            return self._way.run(self._errand.launcher, words, self._errand.token, cut, io)

    def _follow(self, running: Sequence[Future[Exit]], share: float | None) -> bool:
        """Returns when every rsync has ended, or with True when they should."""
        fitted = time.monotonic()
        looked = fitted - _PUBLISHING / 2
        while wait(running, _LISTENING).not_done:
            now, current = time.monotonic(), self._errand.share()
            fitted = now if current == share else fitted
            if self._stop.is_set() or (share and current and (current < share or now - fitted > _STEADY)):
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
        begun = {cargo: staged[cargo.name] for cargo in self._open if cargo.name in staged}
        read = [cargo for cargo in begun if cargo.source_name in checksums]
        whole = [cargo for cargo in read if flawless or is_whole(cargo, begun[cargo], sources[cargo])]
        for cargo in self._origin.changed(whole):
            self._note_change(cargo)
        arrived = {cargo: (begun[cargo], sources[cargo]) for cargo in whole if cargo in self._open}
        growing = [c for c in begun if c in self._open and c not in arrived and begun[c].size > self._open[c]]
        if not (arrived or growing):
            return
        failed = self._stage.publish(arrived, growing)
        for cargo, (_, source) in arrived.items():
            if cargo in failed:
                self._fail(cargo, "write", failed[cargo])
            else:
                del self._open[cargo]
                result = {"xxh128": checksums[cargo.source_name]}
                self._ended[cargo] = Outcome("ok", Progress(source.size, source.size), result=result)
        for cargo in growing:
            self._open[cargo], total = begun[cargo].size, sources[cargo].size
            self._errand.control.report(Progress(max(min(begun[cargo].size, total - 1), 0), total), cargo.place)

    def _note_change(self, cargo: Cargo) -> None:
        """The first may have come before rsync read the file, and so is no fault."""
        cargo.changes += 1
        del self._open[cargo]
        if cargo.changes == 1:
            self.again.append(cargo)
            self._useless.append(cargo)
        elif self._way.source.processor.allow_growth:  # Only the built-in engine can tell growth from other change.
            self._useless.append(cargo)
        else:
            self._end_with(cargo, "read", changed())

    def _blame(self, errors: str) -> None:
        causes = blamed(errors)
        for cargo in list(self._open) if causes else ():
            if cause := causes.get(join(self._origin.folders.top, cargo.source_name)):
                self._fail(cargo, "read", cause)
            elif cause := causes.get(join(self._stage.path, cargo.name)):
                self._fail(cargo, "write", cause)

    def _fail(self, cargo: Cargo, action: str, cause: str) -> None:
        self._end_with(cargo, action, os_error(_ERRNOS[cause]) if cause in _ERRNOS else TransferError(cause))

    def _end_with(self, cargo: Cargo, action: str, error: Exception) -> None:
        reading = action == "read"
        host = self._way.source if reading else self._way.target
        try:
            with explained(action, host.processor, cargo.transfer.source if reading else cargo.transfer.destination):
                raise error
        except TransferError as fault:
            progress = Progress(0, self._origin.found[cargo].size) if fault.restart else None
            self._ended[cargo] = Outcome("failed", progress, str(fault), fault.retry)
            self._useless += [cargo] if fault.restart else []
            self._open.pop(cargo, None)

    def _announce(self) -> None:
        """A failure waits for the end, since the file's next attempt must find this stage dead."""
        over = self._stage.name not in self._errand.live
        for cargo in [cargo for cargo, outcome in self._ended.items() if over or outcome.status == "ok"]:
            self._errand.end(self._ended.pop(cargo), cargo.place)
