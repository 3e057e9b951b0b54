"""Dispatching, put together: once until nothing is left, or for ever as a service."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from scheduler.domain.cron import Cron
from scheduler.domain.errors import StoreError
from scheduler.domain.settings import Settings
from scheduler.executor.lease import Lease
from scheduler.executor.loop import Hook, Loop, Signals
from scheduler.executor.runner import Runner
from scheduler.launchers import open_launcher
from scheduler.launchers.launcher import LaunchError
from scheduler.replanning.maintenance import calendars
from scheduler.replanning.planner import Replanner
from scheduler.service.periodic import Periodic
from scheduler.service.recurring import Recurrer
from scheduler.store.database import Database, Transaction
from scheduler.store.lease import Holder, LeaseLostError, live_holder
from scheduler.store.pruning import prune
from scheduler.work.kinds import Kinds, KindsAtWork

log = logging.getLogger(__name__)

_STANDBY_POLL = 0.25
_RECUR_SECONDS = 0.25
_PRUNE_SECONDS = 600


class Dispatched(NamedTuple):
    done: int
    failed_recurrences: list[str]
    interrupted: bool


@dataclass
class Service:
    database: Database
    settings: Settings
    kinds: Kinds
    progress: Callable[[int, int], None] = lambda ended, left: None
    signals: Signals = field(default_factory=Signals)

    def __post_init__(self) -> None:
        self._calendars = calendars(self.settings)

    def stop(self) -> None:
        self.signals.stop = True

    def drain(self) -> None:
        """A second call stops."""
        self.signals.stop |= self.signals.drain
        self.signals.drain = True

    def run(self, may_leave: Callable[[Transaction, Holder], bool], origin: str | None = None) -> Dispatched:
        """Dispatches until nothing is left. While another process dispatches, it stands by until it `may_leave`."""
        # Only the ticks that have come by now, or frequent ones would keep a run going for ever.
        recurrer = Recurrer(self.database, self.settings, self.kinds)
        if origin is None:
            recurrer()
        done = 0
        while lease := self._await_lease(may_leave, origin, patient=False):
            try:
                done = self._dispatch(lease, origin=origin)
                break
            except LeaseLostError as error:
                log.warning("%s", error)
        return Dispatched(done, list(recurrer.failing), self._leaving())

    def serve(self, cron: Cron) -> None:
        """Dispatches, or stands by, until drained or stopped."""
        open_launcher(self.settings).close()  # A launcher that cannot work is refused now, not at a takeover.
        while lease := self._await_lease(lambda transaction, holder: False, None, patient=True):
            log.info("Dispatching, with a new plan at each tick of %r", cron.expression, extra={"event": "active"})
            try:
                self._dispatch(lease, cron=cron)
            except (LeaseLostError, LaunchError, StoreError) as error:
                log.warning("%s", error, extra={"event": "deposed"})
                time.sleep(1)
        log.info("Stopped", extra={"event": "stopped"})

    def _leaving(self) -> bool:
        return self.signals.drain or self.signals.stop

    def _await_lease(
        self, may_leave: Callable[[Transaction, Holder], bool], origin: str | None, *, patient: bool
    ) -> Lease | None:
        said = None
        while not self._leaving():
            try:
                with self.database.read() as transaction:
                    holder = live_holder(transaction)
                    if holder and may_leave(transaction, holder):
                        if said is None:
                            log.info("The jobs are left to the dispatcher at work, %s", holder)
                        return None
                if holder is None and (lease := Lease.acquire(self.database, self.settings.lease, origin)):
                    return lease
                news = f"Standing by while {holder or 'another process'} dispatches"
            except StoreError as error:
                if not patient:
                    raise
                news = f"Waiting for the database: {error}"
            if news != said:
                log.info("%s", said := news, extra={"event": "standby"})
            time.sleep(_STANDBY_POLL)
        return None

    def _dispatch(self, lease: Lease, *, cron: Cron | None = None, origin: str | None = None) -> int:
        database, settings = self.database, self.settings
        with ExitStack() as stack:
            # After an error, slices that are still marked as running are the successor's to clear.
            stack.push(lambda kind, error, traceback: lease.release() if error else None)
            runner = stack.enter_context(closing(Runner(KindsAtWork(self.kinds, settings), settings.lease)))
            planner = stack.enter_context(closing(Replanner(database, settings, runner)))
            hooks: list[Hook] = [planner, Periodic(runner, self._follow_up, 1, follows_up=True)]
            if cron:
                from scheduler.service.trigger import ticking

                stack.enter_context(ticking(cron, planner.tick))
                hooks.append(Periodic(runner, Recurrer(database, settings, self.kinds), _RECUR_SECONDS))
                if settings.keep:
                    pruning = partial(prune, database, settings.keep)
                    hooks.append(Periodic(runner, pruning, min(_PRUNE_SECONDS, settings.keep)))
            loop = Loop(
                lease,
                settings,
                runner,
                hooks,
                calendars=self._calendars,
                signals=self.signals,
                forever=cron is not None,
                origin=origin,
                progress=self.progress,
            )
            return loop.run()

    def _follow_up(self) -> None:
        for kind in self.kinds:
            kind.follow_up(self.database, self.settings)
