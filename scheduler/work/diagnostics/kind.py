"""Pair tests as a kind of work. Every dispatcher loads this file, so the rest waits until a campaign needs it."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from typing import Any, ClassVar

from scheduler.domain.recurrences import TickWork
from scheduler.domain.settings import Settings
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.store.campaigns import list_campaigns
from scheduler.store.database import Database, Transaction
from scheduler.work.diagnostics.timeouts import Timeouts
from scheduler.work.kind import Context, Kind, OnTick


def _begin_campaign(name: str, spec: Any, tick: datetime, settings: Settings) -> Callable[[Transaction], TickWork]:
    from scheduler.work.diagnostics.campaigns import on_tick

    return on_tick(name, spec, tick, settings)


class BusyHosts:
    """Keeps each host to one test at a time, however many ports it has: two would halve each other's numbers."""

    def __init__(self) -> None:
        self._busy, self._freed = set[str](), threading.Condition()

    @contextmanager
    def holding(self, hosts: set[str], stop: threading.Event) -> Iterator[bool]:
        """Gives False if it was stopped while it waited."""
        with self._freed:
            while not (held := self._busy.isdisjoint(hosts)) and not stop.is_set():
                self._freed.wait(0.1)
            taken = hosts if held else set()
            self._busy |= taken
        try:
            yield held
        finally:
            with self._freed:
                self._busy -= taken
                self._freed.notify_all()


class PairTests(Kind):
    """The kind of work that runs the tests of campaigns, and adds their retests."""

    recurrences: ClassVar[Mapping[str, OnTick]] = {"campaign": _begin_campaign}

    def __init__(self) -> None:
        self._busy_hosts = BusyHosts()
        self._timeouts = defaultdict[str, Timeouts](Timeouts)  # By campaign.
        self._deadlines: dict[str, float] = {}

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> Outcome:
        from scheduler.work.diagnostics.probes import run_test

        probe = slice_.job.probe
        assert probe is not None
        with self._busy_hosts.holding({slice_.a.name, slice_.b.name}, control.stop) as held:
            return run_test(slice_, control, context, self._timeouts[probe.campaign]) if held else Outcome("stopped")

    def follow_up(self, database: Database, settings: Settings) -> list[str]:
        """Gives each open campaign whose tests have all ended its next ones, or else closes it."""
        # As a writer, so as to come after the dispatcher's round, which may be committing the last result just now.
        with database.write() as transaction:
            waiting = [campaign.id for campaign in list_campaigns(transaction, state="open") if campaign.is_active]
        for known in (self._timeouts, self._deadlines):
            for name in known.copy().keys() - waiting:
                del known[name]
        if not waiting:
            return []
        from scheduler.work.diagnostics.campaigns import advance

        return [news for name in waiting if (news := advance(database, settings, name, self._deadlines))]
