"""Brings one page of files to a host from its sender: receives each pack, checks its files, and publishes them."""

import posixpath
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

from scheduler.executor.slices import Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.launchers.login import Logins
from scheduler.work.transfers.broadcast.checksums import checksums_on
from scheduler.work.transfers.broadcast.fleet import Peer, Spool
from scheduler.work.transfers.broadcast.hop import hop, paced, writing
from scheduler.work.transfers.broadcast.originals import Look, Originals, Sum
from scheduler.work.transfers.broadcast.packs import Pack, packed
from scheduler.work.transfers.broadcast.peers import SenderError
from scheduler.work.transfers.broadcast.senders import Offer, PeerSender, SourceSender
from scheduler.work.transfers.broadcast.spools import Spools
from scheduler.work.transfers.broadcast.unpacking import has_attributes, is_full, unpack
from scheduler.work.transfers.engines.rsync.files import RsyncFile, Tops
from scheduler.work.transfers.engines.rsync.hosts import UnfitError
from scheduler.work.transfers.engines.rsync.leftovers import stage_prefix
from scheduler.work.transfers.engines.rsync.routes import RsyncRoute
from scheduler.work.transfers.engines.rsync.scripts import Status
from scheduler.work.transfers.engines.rsync.stage import DiskError, RsyncStage
from scheduler.work.transfers.errors import mismatch
from scheduler.work.transfers.paths import fingerprint, join, location, printable

_LISTENING, _MEASURING = 0.1, 0.65  # Seconds between looks at `stop` and the share, and at the spool.
_TRIES = 2  # Streams in a row that may bring nothing.


class _Repack(Exception):
    """The packs no longer hold, so the page begins anew with what is left."""


@dataclass(frozen=True)
class RelayContext:
    """What a relay works with. Without a shell at the source, there is no `look` at it."""

    source: str
    route: RsyncRoute
    sender: SourceSender | PeerSender
    peer: Peer
    originals: Originals
    look: Look | None
    sum: Sum
    logins: Logins
    live: set[str]  # The stages that this process is using.
    stop: threading.Event
    share: Callable[[], float | None]
    opened: Callable[[str], None]  # Takes the top folder, once that exists.
    report: Callable[[], None]
    end: Callable[[Outcome, RsyncFile], None]


def relay(context: RelayContext, tops: Tops, files: Sequence[RsyncFile]) -> None:
    """Ends each file, or adds it to those that the peer has `declined`. Raises SenderError if its sender fails."""
    peer = context.peer
    while left := [file for file in files if peer.awaits(file.source_name)]:
        try:
            _Attempt(context, tops, left).run()
        except _Repack:
            continue
        except (DiskError, UnfitError):  # The source's own engines will say why.
            pass
        peer.declined |= peer.lacking


class _Attempt:
    """One go at some files, with one stage."""

    def __init__(self, context: RelayContext, tops: Tops, files: Sequence[RsyncFile]) -> None:
        self._context, self._peer, self._stop, self._host = context, context.peer, context.stop, context.route.target
        self._stage = RsyncStage(self._host, context.source, tops, files, self._stop)
        self._files = [file for file in files if self._fits_stage(file)]
        own = self._host.name + ("" if files[0].transfer.depth else files[0].name)
        # It is named like a stage, so that whatever tidies those away finds it.
        self._folder = stage_prefix(context.source, tops.source) + fingerprint(own)[:12]
        self._spools = Spools(
            self._host, join(posixpath.dirname(self._stage.path), self._folder), self._peer, self._stop
        )
        self._packs: list[Pack] = []
        self._whole: set[str] = set()  # The packs that came from this sender alone.
        self._upstream: dict[str, Spool] = {}  # The sender's spool, for each pack that was read from one.
        self._landing: Future[None] | None = None
        self._lock = threading.Lock()

    def run(self) -> None:
        if not (sources := self._sources()):
            return
        context, present = self._context, [file for file in sources if self._stage.holds(file, sources[file])]
        for file in present:
            del sources[file]
        context.live.update(own := (self._stage.name, self._folder))
        try:
            self._stage.open(list(sources), present, context.live)
            context.opened(self._stage.folders.top)
            for file in present:
                self._end(Outcome("ok", result={"unchanged": True}, skipped=True), file)
            self._carry(list(packed(sources)))
        except DiskError:
            self._spools.clear()
            self._stage.close(sources)
            raise
        else:
            self._stage.close(file for file in sources if file.source_name in self._peer.lacking)
        finally:
            context.live.difference_update(own)
            self._note_spooled()

    def _fits_stage(self, file: RsyncFile) -> bool:
        return not (self._stage.is_blocked(file) or self._stage.is_elsewhere(file) or self._stage.heir_depth(file))

    def _sources(self) -> dict[RsyncFile, Status]:
        context, files = self._context, self._files
        if isinstance(context.sender, PeerSender) and not context.look and not context.originals.knows(files):
            context.originals.take_as_given(
                context.sender.final_statuses(files, lambda: context.originals.knows(files))
            )
        return context.originals.describe(files, context.look, self._stop)

    def _carry(self, packs: list[Pack]) -> None:
        """Each pack lands while the next arrives."""
        if not packs:
            return
        context, self._packs = self._context, packs
        self._spools.open(packs)
        self._note_spooled()
        with ThreadPoolExecutor(1, "landing") as thread:
            for pack in packs:
                sums = context.originals.summed(pack, context.sum, context.look)
                self._receive(pack, self._peer.spools[pack.name])
                if self._landing:
                    self._landing.result()
                self._landing = thread.submit(self._land, pack, sums)
        if self._landing:
            self._landing.result()

    # Receiving

    def _receive(self, pack: Pack, spool: Spool) -> None:
        context, fruitless = self._context, 0
        self._whole |= set() if spool.size else {pack.name}
        while (before := spool.size) < pack.size:
            offer = context.sender.offer(pack, before)
            self._upstream |= {pack.name: offer.spool} if offer.spool else {}
            said = self._stream(pack, spool, offer)
            if said and is_full(said):
                raise DiskError(said)
            is_excused = said is None or spool.size > before or (offer.spool and offer.spool.spoilt)
            if (fruitless := 0 if is_excused else fruitless + 1) == _TRIES:
                self._require_steady(list(pack.files))
                if isinstance(context.sender, PeerSender):
                    raise SenderError(
                        printable(f"{context.route.source.name} sends nothing ({said or 'no reason given'})")
                    )
                self._peer.declined.update(file.source_name for file in pack.files)
                raise _Repack

    def _stream(self, pack: Pack, spool: Spool, offer: Offer) -> str | None:
        """Returns its first error; or None if we ended it, to begin another."""
        context, share, rest = self._context, self._context.share(), pack.size - spool.size
        scripts = paced(offer.script, rest, share), writing(spool.path, spool.size, rest)
        patience = min(end.processor.stall_timeout for end in (context.route.source, self._host))
        with hop(context.route, context.logins, *scripts, self._stop) as stream:
            gained = time.monotonic()
            measured = gained - _MEASURING * 2 / 3
            while not (ended := stream.wait(_LISTENING)):
                has_failed = self._landing and self._landing.done() and self._landing.exception()
                is_outdated = context.share() != share or (offer.spool and offer.spool.spoilt)
                if self._stop.is_set() or has_failed or is_outdated:
                    break
                if (now := time.monotonic()) > measured + _MEASURING:
                    is_starved = offer.spool and offer.spool.size <= spool.size
                    measured, gained = now, now if self._measure(spool) or is_starved else gained
                    if ended := now > gained + patience:
                        break
        self._measure(spool, halt=not ended or bool(stream.said))
        if self._stop.is_set() and spool.size < pack.size:
            raise StoppedError
        if self._landing and self._landing.done():
            self._landing.result()
        return stream.said if ended else None

    def _measure(self, spool: Spool, *, halt: bool = False) -> bool:
        """Returns whether it has grown."""
        before = spool.size
        self._spools.measure(spool, halt=halt)
        self._peer.received[self._context.route.source.name] += max(spool.size - before, 0)
        self._note_spooled()
        return spool.size > before

    # Landing

    def _land(self, pack: Pack, sums: Future[None]) -> None:
        staged = unpack(pack, self._peer.spools[pack.name].path, self._stage, self._host, self._stop)
        found = checksums_on(self._host, self._stage.path, (file.name for file in staged), self._stop)
        while wait([sums], _LISTENING).not_done:
            if self._stop.is_set():
                raise StoppedError
        sums.result()
        expected = self._context.originals.checksums
        bad = [file for file in pack.files if found.get(file.name, "") != expected.get(file.source_name)]
        good = {file: (staged[file], pack.files[file]) for file in staged.keys() - bad}
        fit = {file: statuses for file, statuses in good.items() if has_attributes(file, *statuses)}
        failed = self._stage.publish(fit, ()) if fit else {}
        with self._lock:
            self._packs = [each for each in self._packs if each is not pack]
            for file in pack.files:
                self._peer.spooled -= pack.files[file].size
                if file in fit and file not in failed:
                    self._end(Outcome("ok", result={"xxh128": expected[file.source_name]}), file)
                elif file in good:
                    self._peer.declined.add(file.source_name)
        self._spools.remove(pack, spoilt=bool(bad))
        if bad:
            self._blame(pack, bad)

    def _blame(self, pack: Pack, bad: Sequence[RsyncFile]) -> None:
        """Bytes that were wrong before they reached this sender, or that came from another, are not its fault."""
        sender, upstream = self._context.sender, self._upstream.get(pack.name)
        self._require_steady(list(pack.files))
        if isinstance(sender, PeerSender) and upstream:
            sender.await_verdict(pack, upstream)
        if pack.name not in self._whole or (upstream and upstream.spoilt):
            raise _Repack
        places = {file: location(self._host.name, file.transfer.destination) for file in bad}
        if isinstance(sender, PeerSender):
            sender.expose(bad, self._context.originals.checksums)
            raise SenderError(f"{places[bad[0]]}, from {self._context.route.source.name}, fails the source's checksum")
        for file, place in places.items():
            self._end(Outcome("failed", error=f"cannot write {place}: {mismatch()}"), file)

    def _require_steady(self, files: Sequence[RsyncFile]) -> None:
        originals = self._context.originals
        if self._context.look:
            originals.look_again(files, self._context.look, self._stop)
        if any(file.source_name in originals.unsteady for file in files):
            raise _Repack

    # Accounts

    def _end(self, outcome: Outcome, file: RsyncFile) -> None:
        self._peer.lacking.discard(file.source_name)
        self._context.end(outcome, file)

    def _note_spooled(self) -> None:
        with self._lock:
            spools = ((pack, self._peer.spools.get(pack.name)) for pack in self._packs)
            self._peer.spooled = sum(spool.size * pack.content // max(pack.size, 1) for pack, spool in spools if spool)
            self._context.report()
