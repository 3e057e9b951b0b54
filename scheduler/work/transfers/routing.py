"""Gives each part of a slice to an engine, in the dispatcher's own process."""

import logging
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor
from scheduler.domain.settings import Settings
from scheduler.domain.work import Transfer
from scheduler.executor.slices import AwayError, Control, LiveSlice, Outcome, Part
from scheduler.launchers.launcher import CallContext, Launcher, LaunchError, RefusedError, StoppedError
from scheduler.launchers.login import Logins
from scheduler.work.transfers.faults import TransferError, explained, outcome_of
from scheduler.work.transfers.places import place_of
from scheduler.work.transfers.rsync.attempt import Errand
from scheduler.work.transfers.rsync.command import KIB
from scheduler.work.transfers.rsync.engine import Engine
from scheduler.work.transfers.rsync.hosts import Connectors, UnfitError
from scheduler.work.transfers.rsync.leftovers import sweep
from scheduler.work.transfers.shares import Share, least_share
from scheduler.work.transfers.sites import mover_at

log = logging.getLogger(__name__)


def carry(
    site: CallContext, slice_: LiveSlice, control: Control, launcher: Launcher, settings: Settings, share: Share
) -> list[Outcome]:
    return _Routing(site, slice_, replace(control, stop=site.stop), launcher, settings, share).run()


def clear(site: CallContext, a: Processor, b: Processor, token: str, launcher: Launcher) -> None:
    """Ends a dead dispatcher's rsync. That may have run on either end, but only if rsync serves the pair."""
    launcher.local.clear(token, [])
    logins = [place.login for place in map(place_of, (a, b)) if place and place.login]
    if len(logins) == 2:
        with suppress(UnfitError, RefusedError):
            with suppress(AwayError, TransferError):  # Then the supervisor's own time limit is waited out.
                site.own(Engine).way(a, b, _connectors(site), threading.Event())
            launcher.ssh.clear(token, logins)


def discard(site: CallContext, job: Job, a: Processor, b: Processor) -> None:
    assert job.transfer is not None
    _sweep(site, a, b, [job.transfer])


class _Routing:
    def __init__(
        self,
        site: CallContext,
        slice_: LiveSlice,
        control: Control,
        launcher: Launcher,
        settings: Settings,
        share: Share,
    ) -> None:
        self._site, self._slice, self._control, self._launcher, self._share = site, slice_, control, launcher, share
        self._settings, self._connectors = settings, _connectors(site)
        self._transfers = {place: part.job.transfer for place, part in enumerate(slice_.parts) if part.job.transfer}
        self._outcomes: dict[int, Outcome] = {}
        self._unlinked: dict[int, Outcome] = {}  # Of files that have arrived, and still lack their other names.

    def run(self) -> list[Outcome]:
        try:
            self._by_rsync({place: each for place, each in self._transfers.items() if self._may_go_direct(each)})
            left = (self._transfers[place] for place in self._left())
            _sweep(self._site, self._slice.a, self._slice.b, [each for each in left if each.is_file or each.needless])
            self._built_in()
            rest = Outcome("stopped")
        except (TransferError, StoppedError) as error:
            rest = outcome_of(error)
        except AwayError as error:
            rest = Outcome("failed", error=str(error), away=error.processor)
        except LaunchError as error:
            rest = Outcome("failed", error=str(error), retry=not isinstance(error, RefusedError))
        return [self._outcomes.get(place, rest) for place in self._transfers]

    def _may_go_direct(self, transfer: Transfer | None) -> bool:
        """Only the built-in engine can try whether a disk takes a name for its lookalike."""
        if transfer is None or not transfer.is_file or transfer.lookalike:
            return False
        return (transfer.route or self._settings.route) != "relay"

    def _by_rsync(self, files: dict[int, Transfer]) -> None:
        a, b, engine = self._slice.a, self._slice.b, self._site.own(Engine)
        if not files or not _could_be_shorter(a, b):
            return
        direct = [place for place, transfer in files.items() if (transfer.route or self._settings.route) == "direct"]
        try:
            if (least_share(a, b) or KIB) < KIB:
                raise UnfitError("rsync cannot keep to a max_rate of less than 1 KiB/s for each port")
            way = engine.way(a, b, self._connectors, self._control.stop, insist=bool(direct))
        except UnfitError as reason:
            error = f"there is no direct route from {a.name} to {b.name}: {reason}; mend that, or use the route auto"
            self._outcomes |= dict.fromkeys(direct, Outcome("failed", error=error, retry=False))
            if len(direct) < len(files) and engine.is_news(a, b, str(reason)):
                log.info("Copying from %s to %s through this machine, without rsync: %s", a.name, b.name, reason)
            return
        later = (job for job in self._slice.in_line if self._may_go_direct(job.transfer))
        pairs = ((self._settings.processor(job.a), self._settings.processor(job.b)) for job in later)
        engine.expect((pair for pair in pairs if _could_be_shorter(*pair)), self._connectors)
        errand = Errand(way, self._launcher, self._slice.token, self._control, self._share, engine.live, self._end)
        engine.carry(errand, files)

    def _end(self, outcome: Outcome, place: int) -> None:
        if outcome.status == "ok" and self._transfers[place].hard_links:
            self._unlinked[place] = outcome
        else:
            self._outcomes[place] = outcome
            self._control.finish(outcome, place)

    def _built_in(self) -> None:
        """It takes folders, links and deletions, and has the last word on any file that rsync has not ended."""
        if not (places := self._left()):
            return

        def ended(outcome: Outcome, place: int) -> Outcome:
            return self._unlinked.get(place, outcome) if outcome.status == "ok" else outcome

        control = replace(
            self._control,
            report=lambda progress, index: self._control.report(progress, places[index]),
            finish=lambda outcome, index: self._control.finish(ended(outcome, places[index]), places[index]),
        )
        rest = replace(self._slice, parts=tuple(map(self._part, places)))
        outcomes = mover_at(self._site).move(rest, control, rate=self._share)
        self._outcomes |= {place: ended(outcome, place) for place, outcome in zip(places, outcomes, strict=True)}

    def _left(self) -> list[int]:
        return [place for place in self._transfers if place not in self._outcomes]

    def _part(self, place: int) -> Part:
        part = self._slice.parts[place]
        if place not in self._unlinked:
            return part
        return replace(
            part, job=replace(part.job, transfer=replace(self._transfers[place], checksum=False, afresh=False))
        )


def _could_be_shorter(a: Processor, b: Processor) -> bool:
    """From here to a local folder or a store, the built-in engine's way is the direct one."""
    ends = place_of(a), place_of(b)
    here = any(end and not end.login for end in ends)
    return bool(a.url and b.url) and (not here or any(end and end.login for end in ends))


def _connectors(site: CallContext) -> Connectors:
    return Connectors(site.own(Logins), mover_at(site).borrow)


def _sweep(site: CallContext, a: Processor, b: Processor, transfers: Sequence[Transfer]) -> None:
    if transfers and place_of(a) and place_of(b) and _could_be_shorter(a, b):
        with mover_at(site).borrow(b) as volume, explained("remove rsync's partial files on", b):
            sweep(volume, a.name, b.name, transfers, site.own(Engine).live)
