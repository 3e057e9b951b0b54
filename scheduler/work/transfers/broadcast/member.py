"""One slice of the copy to one host of a broadcast.

With no sender, it only lists, and then asks for one. With a sender, it relays the files, and leaves all else to the
engines of any copy.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

from scheduler.executor.slices import AwayError, Control, LiveSlice, Outcome, Progress
from scheduler.launchers.launcher import CallContext, LaunchError, StoppedError
from scheduler.launchers.login import Logins
from scheduler.work.kind import Context
from scheduler.work.transfers.broadcast.ends import Ends
from scheduler.work.transfers.broadcast.fleet import Destination, Fleet, Fleets, Peer
from scheduler.work.transfers.broadcast.peers import PeerJob, SenderError
from scheduler.work.transfers.broadcast.relay import RelayContext, relay
from scheduler.work.transfers.broadcast.senders import PeerSender, SourceSender
from scheduler.work.transfers.copy import copy
from scheduler.work.transfers.engines.rsync.engine import RsyncEngine
from scheduler.work.transfers.engines.rsync.files import RsyncFile, Tops, grouped
from scheduler.work.transfers.engines.rsync.hosts import UnfitError
from scheduler.work.transfers.engines.tasks import BatchControl, Task
from scheduler.work.transfers.errors import TransferError, outcome_of
from scheduler.work.transfers.options import CopyOptions
from scheduler.work.transfers.run import Carry, CopyRun

log = logging.getLogger(__name__)

_NO_LOGIN = "To let them pass the data on, make `ssh HOST true` work from each to the others, without a question."


def run_member(slice_: LiveSlice, control: Control, context: Context, direct: Callable[[LiveSlice], Carry]) -> Outcome:
    """`direct` gives the engines of any copy, for a slice from the source."""
    options = CopyOptions.of(slice_.job)
    with context.own(Fleets).use(options.broadcast or "") as fleet:
        from_source = replace(slice_, a=context.settings.processor(slice_.job.a), upcoming=())
        return _Member(slice_, from_source, control, context, fleet, direct(from_source)).run()


class _Member:
    """A slice, and the sender that it asks for next."""

    def __init__(
        self, slice_: LiveSlice, from_source: LiveSlice, control: Control, context: Context, fleet: Fleet, direct: Carry
    ) -> None:
        self._slice, self._from_source, self._control, self._context = slice_, from_source, control, context
        self._fleet, self._direct = fleet, direct
        self._peer = fleet.peers.setdefault(slice_.job.id, Peer())
        self._ends = Ends(CopyOptions.of(slice_.job).copy, context, fleet, self._warn)
        self._wants: Literal["any", "other", "source"] | None = None
        self._is_through = False  # Whether it has what it asked the source for.

    def run(self) -> Outcome:
        if self._slice.sender is None:
            try:
                with self._fleet.turn(self._control.stop):
                    if self._ends.inspect(self._control.stop):
                        outcome = self._copy()
                    else:  # The source must not be taken for a second one.
                        outcome, self._wants = Outcome("ok", Progress(0, 0)), "source"
            except (TransferError, StoppedError) as error:
                outcome = outcome_of(error)
        else:
            outcome = self._copy()
        if outcome.status == "ok" and not self._fleet.finish(self._slice.job.id):
            # A slice that has ended well keeps no listing, so the next makes one.
            outcome, self._wants = replace(outcome, status="stopped"), "any"
        elif outcome.status == "ok":
            self._wants = self._wants if self._ends.can_relay else "source"
        elif outcome.status == "failed":
            self._peer.declined, self._wants = set(), None
        result = (outcome.result or {}) | ({"senders": dict(+self._peer.received)} if +self._peer.received else {})
        progress = outcome.progress and self._with_spools(outcome.progress)
        # A change of sender is no success, and must not give back the retries that it has used.
        stalled = outcome.stalled or outcome.status == "stopped"
        return replace(outcome, progress=progress, result=result or None, wants=self._wants, stalled=stalled)

    def _copy(self) -> Outcome:
        control = replace(self._control, report=lambda progress: self._control.report(self._with_spools(progress)))
        return CopyRun(self._from_source, control, self._context, self._carry, self._fleet.is_news).run(copy)

    def _with_spools(self, progress: Progress) -> Progress:
        return replace(progress, done=min(progress.done + self._peer.spooled, progress.total))

    def _carry(self, tasks: Sequence[Task], line: BatchControl) -> list[Outcome]:
        transfers = [(place, task.transfer) for place, task in enumerate(tasks) if task.transfer.is_file]
        if not transfers:
            return self._direct(tasks, line)
        if self._slice.sender is None or self._is_through:
            self._wants = "any" if self._ends.can_relay else "source"
            return [Outcome("stopped")] * len(tasks)
        ((tops, files),) = grouped(self._slice.job.a, self._slice.job.b, transfers, apart=False).items()
        peer, ended = self._peer, dict[int, Outcome]()
        came_for_these = any(file.source_name in peer.declined for file in files)
        peer.lacking = {file.source_name for file in files}
        peer.destination = Destination(tops.destination, None if files[0].transfer.depth else files[0].name)
        # Only the built-in engine can try whether a disk takes a name for its lookalike.
        peer.declined.update(file.source_name for file in files if file.transfer.lookalike)
        cut_short = self._relay(tops, files, line, ended)
        if not cut_short and self._slice.sender and peer.lacking:
            self._wants, cut_short = "source", Outcome("stopped")
        if cut_short:
            linked = {place: each for place, each in ended.items() if not tasks[place].transfer.hard_links}
            return [linked.get(place, cut_short) for place in range(len(tasks))]
        outcomes = self._finish_page(tasks, line, ended)
        for file in files:
            self._note_sent(file, outcomes[file.place], by_relay=file.place in ended)
        self._is_through = came_for_these and self._ends.can_relay
        return outcomes

    def _relay(
        self, tops: Tops, files: Sequence[RsyncFile], line: BatchControl, ended: dict[int, Outcome]
    ) -> Outcome | None:
        """Returns the outcome of all that is left, if the slice cannot go on."""

        def end(outcome: Outcome, file: RsyncFile) -> None:
            ended[file.place] = outcome
            if outcome.status != "ok" or not file.transfer.hard_links:
                line.finish(outcome, file.place)

        def report() -> None:
            if file := next((file for file in reversed(files) if file.place not in ended), None):
                line.report(Progress(0, file.transfer.size), file.place)  # The spools are added on the way.

        def work(process: CallContext) -> None:
            if context := self._relay_context(process, tops, files, end, report):
                line.reached()
                relay(context, tops, files)

        try:
            self._context.launcher.call(self._slice.b, work, stop=line.stop) if self._ends.can_relay else None
        except StoppedError:
            return Outcome("stopped")
        except AwayError as error:
            return Outcome("failed", error=str(error), away=error.processor)
        except (SenderError, TransferError, LaunchError) as error:
            if isinstance(error, TransferError) and (error.away or not self._slice.sender):
                return outcome_of(error)
            if self._slice.sender:
                self._warn(f"{self._slice.job.id} gets another sender: {error}") if str(error) else None
                self._wants = "other"
                return Outcome("stopped")
        return None

    def _relay_context(
        self,
        process: CallContext,
        tops: Tops,
        files: Sequence[RsyncFile],
        end: Callable[[Outcome, RsyncFile], None],
        report: Callable[[], None],
    ) -> RelayContext | None:
        """None if the source cannot stream to this host."""
        look, sum_ = self._ends.source_readers(process, tops.source)
        try:
            route = self._ends.route_from(process, self._slice.a)
        except UnfitError as reason:
            if not self._slice.sender:
                return None
            if self._fleet.is_news("login"):
                self._warn(f"The source serves the hosts that no other can: {reason}. {_NO_LOGIN}")
            raise SenderError from None
        sender: SourceSender | PeerSender = SourceSender(route.source, tops.source)
        if name := self._slice.sender:
            job = PeerJob(name, self._fleet, self._context.database, process.stop)
            sender = PeerSender(route.source, job, process.stop)
        if name and not look and tops.archive and route.target.is_root and not route.source.is_root:
            return None  # Only the source knows the owners.
        return RelayContext(
            source=self._slice.job.a,
            route=route,
            sender=sender,
            peer=self._peer,
            originals=self._fleet.originals,
            look=look,
            sum=sum_,
            logins=process.own(Logins),
            live=process.own(RsyncEngine).live,
            stop=process.stop,
            share=self._control.max_rate,
            opened=partial(self._ends.note_folder, route.target, process.stop, files[0]),
            report=report,
            end=end,
        )

    def _finish_page(self, tasks: Sequence[Task], line: BatchControl, ended: Mapping[int, Outcome]) -> list[Outcome]:
        """Folders, links, the other names of files that have arrived, and the files that were declined."""
        rest = {place: task for place, task in enumerate(tasks) if place not in ended}
        for place, outcome in ended.items():
            if outcome.status == "ok" and (transfer := tasks[place].transfer).hard_links:
                rest[place] = Task.of(replace(transfer, checksum=False, afresh=False, route="relay"))
        places = list(rest)

        def final(outcome: Outcome, index: int) -> Outcome:
            return ended.get(places[index], outcome) if outcome.status == "ok" else outcome

        inner = replace(
            line,
            report=lambda progress, index: line.report(progress, places[index]),
            finish=lambda outcome, index: line.finish(final(outcome, index), places[index]),
        )
        outcomes = self._direct(list(rest.values()), inner) if rest else []
        found = {**ended, **{places[index]: final(outcome, index) for index, outcome in enumerate(outcomes)}}
        return [found[place] for place in range(len(tasks))]

    def _note_sent(self, file: RsyncFile, outcome: Outcome, *, by_relay: bool) -> None:
        if outcome.status == "ok" and not by_relay:
            self._peer.lacking.discard(file.source_name)
            self._peer.received[self._slice.job.a] += 0 if outcome.skipped else file.transfer.size
            if not self._ends.has_shell_at_source and (checksum := (outcome.result or {}).get("xxh128")):
                self._fleet.originals.checksums.setdefault(file.source_name, checksum)  # That spares a second read.

    def _warn(self, warning: str) -> None:
        log.warning("%s", warning, extra={"event": "copy_warning", "job": self._slice.job.id})
        self._control.output(f"{warning}\n")
