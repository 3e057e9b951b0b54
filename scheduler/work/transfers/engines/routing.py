"""Gives each task of a batch to an engine: rsync where it can, and else the built-in one.

With Dask the built-in engine runs on the destination's worker, which pulls from the source's.
"""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from scheduler.domain.errors import SchedulerError
from scheduler.domain.processors import Processor
from scheduler.domain.settings import Settings
from scheduler.domain.work import Transfer
from scheduler.executor.slices import AwayError, Outcome
from scheduler.launchers import capabilities
from scheduler.launchers.launcher import CallContext, Launcher, LaunchError, RefusedError, StoppedError
from scheduler.launchers.login import Logins
from scheduler.work.transfers.engines import calls
from scheduler.work.transfers.engines.calls import builtin_engine
from scheduler.work.transfers.engines.rsync.attempt import RsyncContext
from scheduler.work.transfers.engines.rsync.engine import RsyncEngine
from scheduler.work.transfers.engines.rsync.hosts import Connectors, Host, UnfitError
from scheduler.work.transfers.engines.rsync.leftovers import sweep
from scheduler.work.transfers.engines.tasks import Batch, BatchControl, Share, Task
from scheduler.work.transfers.errors import TransferError, explained, outcome_of
from scheduler.work.transfers.stores.places import place_of

log = logging.getLogger(__name__)

_RATES_APART = 0.1  # Seconds.


def carry(batch: Batch, control: BatchControl, launcher: Launcher, settings: Settings, share: Share) -> list[Outcome]:
    """One outcome for each task."""

    def pass_on(news: tuple[Any, ...]) -> None:
        getattr(control, news[0])(*news[1:])

    def route(process: CallContext) -> list[Outcome]:
        return _Routing(process, batch, replace(control, stop=process.stop), launcher, settings, share).run()

    if not capabilities(settings).calls_on_hosts:
        return launcher.call(batch.b, route, token=batch.token, stop=control.stop)
    with _telling_rate(batch, launcher, share, rate := share()):
        return launcher.call(
            batch.b, calls.move, batch, rate, token=batch.token, stop=control.stop, hear=pass_on, peers=[batch.a]
        )


@contextmanager
def _telling_rate(batch: Batch, launcher: Launcher, share: Share, known: float | None) -> Iterator[None]:
    """Keeps the destination's worker informed of the slice's share."""

    def tell(known: float | None) -> None:
        while not over.wait(_RATES_APART):
            with suppress(SchedulerError):  # The batch itself will meet a worker that is lost.
                if (rate := share()) != known and launcher.call(batch.b, calls.set_rate, batch.token, rate, stop=over):
                    known = rate

    over = threading.Event()
    threading.Thread(target=tell, args=(known,), name="rate", daemon=True).start()
    try:
        yield
    finally:
        over.set()


def clear(process: CallContext, a: Processor, b: Processor, token: str, launcher: Launcher) -> None:
    """Ends a dead dispatcher's rsync. That may have run on either end, but only if rsync serves the pair."""
    launcher.local.clear(token, [])
    logins = [place.login for place in map(place_of, (a, b)) if place and place.login]
    if len(logins) == 2:
        with suppress(UnfitError, RefusedError):
            with suppress(AwayError, TransferError):  # Then the supervisor's own time limit is waited out.
                process.own(RsyncEngine).route(a, b, _connectors(process), threading.Event())
            launcher.ssh.clear(token, logins)


def discard(process: CallContext, batch: Batch) -> None:
    """Removes the partial files that either engine has left of the tasks."""
    _sweep(process, batch.a, batch.b, [task.transfer for task in batch.tasks])
    calls.discard(process, batch)


def host_with_shell(process: CallContext, processor: Processor) -> Host | None:
    return process.own(RsyncEngine).host_with_shell(processor, _connectors(process), process.stop)


class _Routing:
    """One batch on its way through the two engines."""

    def __init__(
        self,
        process: CallContext,
        batch: Batch,
        control: BatchControl,
        launcher: Launcher,
        settings: Settings,
        share: Share,
    ) -> None:
        self._process, self._batch, self._control, self._launcher, self._share = (
            process,
            batch,
            control,
            launcher,
            share,
        )
        self._settings, self._connectors = settings, _connectors(process)
        self._transfers = {place: task.transfer for place, task in enumerate(batch.tasks)}
        self._outcomes: dict[int, Outcome] = {}
        self._unlinked: dict[int, Outcome] = {}  # Of files that have arrived, and still lack their other names.

    def run(self) -> list[Outcome]:
        try:
            self._by_rsync({place: each for place, each in self._transfers.items() if self._may_go_direct(each)})
            left = (self._transfers[place] for place in self._left())
            _sweep(self._process, self._batch.a, self._batch.b, [each for each in left if each.is_file or each.no_op])
            self._built_in()
            rest = Outcome("stopped")
        except (TransferError, StoppedError) as error:
            rest = outcome_of(error)
        except AwayError as error:
            rest = Outcome("failed", error=str(error), away=error.processor)
        except LaunchError as error:
            rest = Outcome("failed", error=str(error), retry=not isinstance(error, RefusedError))
        return [self._outcomes.get(place, rest) for place in self._transfers]

    def _may_go_direct(self, transfer: Transfer) -> bool:
        """Only the built-in engine can try whether a disk takes a name for its lookalike."""
        if not transfer.is_file or transfer.lookalike:
            return False
        return (transfer.route or self._settings.route) != "relay"

    def _by_rsync(self, files: dict[int, Transfer]) -> None:
        a, b, engine = self._batch.a, self._batch.b, self._process.own(RsyncEngine)
        if not files or not _could_be_shorter(a, b):
            return
        direct = [place for place, transfer in files.items() if (transfer.route or self._settings.route) == "direct"]
        try:
            route = engine.route(a, b, self._connectors, self._control.stop, insist=bool(direct))
            pairs = ((self._settings.processor(a), self._settings.processor(b)) for a, b in self._batch.upcoming)
            engine.expect((pair for pair in pairs if _could_be_shorter(*pair)), self._connectors)
            context = RsyncContext(
                route, self._launcher, self._batch.token, self._control, self._share, engine.live, self._end
            )
            engine.carry(context, files)
        except UnfitError as reason:
            error = f"there is no direct route from {a.name} to {b.name}: {reason}; mend that, or use the route auto"
            left = set(direct).difference(self._outcomes, self._unlinked)
            self._outcomes |= dict.fromkeys(left, Outcome("failed", error=error, retry=False))
            if len(direct) < len(files) and engine.is_news(a, b, str(reason)):
                log.info("Copying from %s to %s through this machine, without rsync: %s", a.name, b.name, reason)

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
        rest = replace(self._batch, tasks=tuple(map(self._task, places)))
        outcomes = builtin_engine(self._process).move(rest, control, rate=self._share)
        self._outcomes |= {place: ended(outcome, place) for place, outcome in zip(places, outcomes, strict=True)}

    def _left(self) -> list[int]:
        return [place for place in self._transfers if place not in self._outcomes]

    def _task(self, place: int) -> Task:
        task = self._batch.tasks[place]
        if place not in self._unlinked:
            return task
        return task._replace(transfer=replace(task.transfer, checksum=False, afresh=False))


def _could_be_shorter(a: Processor, b: Processor) -> bool:
    """From here to a local folder or a store, the built-in engine's way is the direct one."""
    ends = place_of(a), place_of(b)
    here = any(end and not end.login for end in ends)
    return bool(a.url and b.url) and (not here or any(end and end.login for end in ends))


def _connectors(process: CallContext) -> Connectors:
    return Connectors(process.own(Logins), builtin_engine(process).borrow)


def _sweep(process: CallContext, a: Processor, b: Processor, transfers: Sequence[Transfer]) -> None:
    if transfers and place_of(a) and place_of(b) and _could_be_shorter(a, b):
        with builtin_engine(process).borrow(b) as volume, explained("remove rsync's partial files on", b):
            sweep(volume, a.name, b.name, transfers, process.own(RsyncEngine).live)
