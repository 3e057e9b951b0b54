"""Dispatching, put together: once until nothing is left, or for ever as a service."""

import logging
import math
import time
from collections.abc import Callable, Collection
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from scheduler.domain.cron import Cron
from scheduler.domain.errors import SchedulerError, StoreError
from scheduler.domain.settings import Settings
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.instructions import Instruction, JobNotice
from scheduler.executor.runtime.lease import PATIENCE, Lease
from scheduler.executor.runtime.log import log_instruction
from scheduler.executor.runtime.loop import Hook, Loop, Signals
from scheduler.executor.runtime.results import Spool
from scheduler.executor.runtime.runner import Runner
from scheduler.launchers import open_launcher
from scheduler.launchers.launcher import LaunchError
from scheduler.replanning.maintenance import calendars
from scheduler.replanning.planner import Replanner
from scheduler.service.absences import AwayTimeout
from scheduler.service.alerts import Alerts
from scheduler.service.deadlines import DeadlineWatch
from scheduler.service.environment import tokens_withheld
from scheduler.service.periodic import EachRound, Periodic
from scheduler.service.recurring import Recurrer
from scheduler.service.standby import LeaseWatcher
from scheduler.store.database import Database, LockedError, Transaction
from scheduler.store.lease import EXECS, Holder, LeaseLostError
from scheduler.store.pruning import prune
from scheduler.work.kinds import Kinds, KindsAtWork

log = logging.getLogger(__name__)

_STANDBY_POLL = 0.25
_RECUR_SECONDS = 0.25
_PRUNE_SECONDS = 600
_NEED_A_RESTART = ("database", "lease", "launcher", "ssh", "dask")

MayLeave = Callable[[Transaction, Holder], bool]


class Dispatched(NamedTuple):
    """What this process did in one `run`."""

    done: list[str]
    worked: bool  # Whether it was the dispatcher at any time.
    failed_recurrences: list[str]
    interrupted: bool


@dataclass
class Service:
    """The dispatching of one `run` or one `serve`, with all that goes on beside it."""

    database: Database
    settings: Settings
    kinds: Kinds
    read_settings: Callable[[], Settings]
    progress: Callable[[int, int], None] = lambda ended, left: None
    signals: Signals = field(default_factory=Signals)

    def __post_init__(self) -> None:
        self._calendars, self._alerts = calendars(self.settings), Alerts(self.settings)
        self._recurrer = Recurrer(self.database, self.settings, self.kinds, self._alerts.of_recurrence)
        self._done: list[str] | None = None  # Only a run keeps them.
        self._reload_wanted = False
        self.wake: Callable[[], None] = lambda: None  # Has the dispatcher, if this is it, take a round now.
        self.dispatching = self._has_worked = False
        # For the next dispatch. Copies that are listed through its launcher leave their logins to it.
        self.at_work = KindsAtWork(self.kinds, self.settings, self.database)
        self.database.idle_limit = self.settings.lease

    def stop(self) -> None:
        self.signals.stop = True

    def drain(self) -> None:
        """A second call stops."""
        self.signals.stop |= self.signals.drain
        self.signals.drain = True

    def reload(self) -> None:
        self._reload_wanted = True

    def run(
        self,
        may_leave: MayLeave,
        origin: str | None = None,
        own: Collection[str] | None = None,
        *,
        patient: bool = True,
    ) -> Dispatched:
        """Dispatches until nothing is left, or none of its `own` jobs.

        While another process dispatches, it stands by until it `may_leave`. Unless `patient`, it tries a processor
        that is away only once.
        """
        self._done = []
        # Only the ticks that have come by now, or frequent ones would keep a run going for ever.
        if origin is None:
            self._recurrer()
        with nullcontext() if origin == EXECS else tokens_withheld():  # The line of an `exec` is its caller's own.
            while lease := self._await_lease(may_leave, origin, self.settings.give_up_after):
                try:
                    self._dispatch(lease, origin=origin, timeout=AwayTimeout(own, patient=patient))
                    break
                except LeaseLostError as error:
                    log.warning("%s", error)
            self._close_runs()
        return Dispatched(self._done, self._has_worked, list(self._recurrer.failing), self._leaving())

    @tokens_withheld()
    def serve(self, cron: Cron) -> None:
        """Dispatches, or stands by, until drained or stopped."""
        open_launcher(self.settings).close()  # A launcher that cannot work is refused now, not at a takeover.
        while lease := self._await_lease(lambda transaction, holder: False, None, math.inf):
            log.info("Dispatching, with a new plan at each tick of %r", cron.expression, extra={"event": "active"})
            try:
                self._dispatch(lease, cron=cron)
            except (LeaseLostError, LaunchError, StoreError) as error:
                log.warning("%s", error, extra={"event": "deposed"})
                time.sleep(1)
        self._close_runs()
        log.info("Stopped", extra={"event": "stopped"})

    def close(self) -> None:
        self.at_work.close()
        self._alerts.close()

    def _close_runs(self) -> None:
        """If the database is away, that is left to the next dispatcher."""
        if self._has_worked:
            with suppress(StoreError):
                self._recurrer.watch(staleness=False)

    def _leaving(self) -> bool:
        return self.signals.drain or self.signals.stop

    def _await_lease(self, may_leave: MayLeave, origin: str | None, patience: float) -> Lease | None:
        said, lease_watcher, spool, answered = None, LeaseWatcher(), Spool(self.database), time.monotonic()
        while not self._leaving():
            self._reload()
            try:
                with self.database.read(PATIENCE) as transaction:
                    holder, fence = lease_watcher.holder(transaction), transaction.control.fence
                    holder = None if holder and holder.yields_to(origin) else holder
                    if holder and lease_watcher.is_sure and may_leave(transaction, holder):
                        if said is None:
                            log.info("The jobs are left to the dispatcher at work, %s", holder)
                        return None
                if holder is None and (lease := Lease.acquire(self.database, self.settings.lease, origin)):
                    return lease
                for notice in spool.hand_in(fence, self.settings):
                    self._hear(notice)
                news, answered = f"Standing by while {holder or 'another process'} dispatches", time.monotonic()
            except StoreError as error:
                # A run's first error is likelier to be a mistake, such as a file that it may not write, than an outage.
                mistaken = patience < math.inf and not (said or self._has_worked or isinstance(error, LockedError))
                if mistaken or time.monotonic() - answered > patience:
                    raise
                lease_watcher.lose_sight()
                news = f"Waiting for the database: {error}"
            if news != said:
                log.info("%s", said := news, extra={"event": "standby"})
            time.sleep(_STANDBY_POLL)
        return None

    def _dispatch(
        self, lease: Lease, *, cron: Cron | None = None, origin: str | None = None, timeout: Hook | None = None
    ) -> None:
        with ExitStack() as stack:
            self.dispatching = self._has_worked = True
            stack.callback(setattr, self, "dispatching", False)
            # After an error, slices that are still marked as running are the successor's to clear.
            stack.push(lambda kind, error, traceback: lease.release() if error else None)
            kinds, self.at_work = self.at_work, KindsAtWork(self.kinds, self.settings, self.database)
            kinds.context.settings = self.settings
            runner = stack.enter_context(closing(Runner(kinds, self.settings, self.database.clock)))
            self.wake, is_exec = runner.wake, origin == EXECS
            planner = stack.enter_context(closing(Replanner(self.database, self.settings, runner, hasty=is_exec)))

            def follow_settings(dispatcher: Dispatcher, now: float) -> None:
                if self._reload():
                    kinds.context.settings, runner.recordings.cap = self.settings, self.settings.max_output
                    dispatcher.reconfigure(self.settings, self._calendars, now)

            hooks: list[Hook] = [planner, DeadlineWatch(self.database, runner, planner, self._alerts.send)]
            if not is_exec:
                hooks.append(Periodic(runner, self._follow_up, 1, follows_up=True))
            if cron:
                from scheduler.service.trigger import ticking

                follow_clock = stack.enter_context(ticking(cron, planner.tick))
                pruning = Periodic(runner, self._prune, min(_PRUNE_SECONDS, self.settings.keep or math.inf))
                hooks += [EachRound(follow_settings), Periodic(runner, self._recurrer, _RECUR_SECONDS), pruning]
                hooks.append(EachRound(lambda dispatcher, now: follow_clock()))
            elif timeout and not is_exec:
                hooks.append(timeout)
            Loop(
                lease,
                self.settings,
                runner,
                hooks,
                calendars=self._calendars,
                signals=self.signals,
                forever=cron is not None or is_exec,
                origin=origin,
                progress=self.progress,
                hear=self._hear,
            ).run()

    def _hear(self, instruction: Instruction) -> None:
        log_instruction(instruction)
        self._alerts.hear(instruction)
        if self._done is not None and isinstance(instruction, JobNotice) and instruction.event == "done":
            self._done.append(instruction.job.id)

    def _reload(self) -> bool:
        """Returns whether the settings were read again."""
        if not self._reload_wanted:
            return False
        self._reload_wanted = False
        try:
            read = self.read_settings()
            kept = {
                name: old for name in _NEED_A_RESTART if (old := getattr(self.settings, name)) != getattr(read, name)
            }
            settings = read.model_copy(update=kept)
            windows = calendars(settings)
            self._alerts.reconfigure(settings)
        except SchedulerError as error:
            log.error("The configuration stays as it was: %s", error, extra={"event": "reload_failed"})
            return False
        self.settings, self._calendars, self._recurrer.settings = settings, windows, settings
        if kept:
            log.warning("These settings change only with a restart: %s", ", ".join(kept))
        log.info("Reloaded the configuration", extra={"event": "reload"})
        return True

    def _follow_up(self) -> None:
        for kind in self.kinds:
            for line in kind.follow_up(self.database, self.settings) or ():
                self._alerts.send("with a new verdict", line)

    def _prune(self) -> None:
        if self.settings.keep:
            prune(self.database, self.settings.keep)
