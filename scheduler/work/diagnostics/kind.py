"""Pair tests as a kind of work. Every dispatcher loads this file, so the rest waits until a campaign needs it."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, ClassVar

from scheduler.domain.settings import Settings
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.store.campaigns import list_campaigns
from scheduler.store.database import Database, Transaction
from scheduler.work.kind import Context, Kind, OnTick


def _begin_campaign(name: str, spec: Any, tick: datetime, settings: Settings) -> Callable[[Transaction], object]:
    from scheduler.work.diagnostics.campaigns import on_tick

    return on_tick(name, spec, tick, settings)


class PairTests(Kind):
    recurrences: ClassVar[Mapping[str, OnTick]] = {"campaign": _begin_campaign}

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> list[Outcome]:
        from scheduler.work.diagnostics.probes import run_test

        return [run_test(slice_, control, context)]

    def follow_up(self, database: Database, settings: Settings) -> None:
        """Gives each open campaign whose tests have all ended its next ones, or else closes it."""
        # As a writer, so as to come after the dispatcher's round, which may be committing the last result just now.
        with database.write() as transaction:
            waiting = list_campaigns(transaction, state="open")
        for campaign in waiting:
            from scheduler.work.diagnostics.campaigns import advance

            advance(database, settings, campaign.id)
