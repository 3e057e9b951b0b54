"""Campaigns through the real store, solver and dispatcher. Only the clock and the tests are simulated."""

import heapq
import tempfile
from contextlib import closing, nullcontext
from datetime import UTC, datetime
from pathlib import Path

from scheduler import Settings
from scheduler.executor.core.instructions import Start
from scheduler.executor.runtime.loop import load_dispatcher
from scheduler.executor.slices import Outcome
from scheduler.replanning.planner import plan_snapshot
from scheduler.replanning.remainders import Snapshot
from scheduler.store.backlog import save_changes
from scheduler.store.campaigns import test_rows
from scheduler.store.database import Database
from scheduler.work.diagnostics.campaigns import diagnosis_of, on_tick
from scheduler.work.diagnostics.kind import PairTests
from scheduler.work.diagnostics.results import Readout

SETTINGS = Settings()


def stored_campaign(checkup, test, length=None, timed=lambda step: nullcontext()):
    """Returns the diagnosis, and the simulated seconds. With no `length` for the tests, no plan is made.

    Results are drawn in the order in which tests are asked for, so a seed gives what it does with no database.
    """
    now, asked, kind = 0.0, 0, PairTests()
    with tempfile.TemporaryDirectory() as folder, closing(Database(f"{folder}/bisched.db", lambda: now)) as database:
        with timed("Store the tests"), database.write() as transaction:
            on_tick("benchmark", checkup.request(), datetime.now(UTC), SETTINGS)(transaction)
        with timed("Look at the open campaign, as a dispatcher does each second"):
            kind.follow_up(database, SETTINGS)
        while True:
            with database.read() as transaction:
                dispatcher = load_dispatcher(transaction, SETTINGS, {}, f"at{now}")
                pairs = [row[:2] for row in test_rows(transaction, "diag-1")[asked:]]
            if not pairs:
                break
            results = dict(zip(sorted(dispatcher.jobs), (test(*pair) for pair in pairs), strict=True))
            now, asked = _dispatch(dispatcher, results, length, now), asked + len(pairs)
            with database.write() as transaction:
                save_changes(transaction, dispatcher.changes)
            with timed("Judge a wave, the dearest one"):
                kind.follow_up(database, SETTINGS)
        with timed("Read the verdict"):
            diagnosis = diagnosis_of(database, "last")
        with timed("Write the page"):
            diagnosis.write(Path(folder, "page.html"))
    return diagnosis, now


def _dispatch(dispatcher, results, length, now):
    by_id, running = {job.id: results[key] for key, job in dispatcher.jobs.items()}, []
    snapshot = Snapshot.of(dispatcher, SETTINGS, now)
    dispatcher.adopt(snapshot.placements(plan_snapshot(snapshot, SETTINGS, None, effort=0.1)) if length else [], now)
    while True:
        for order in dispatcher.instructions(now):
            if isinstance(order, Start):
                test = by_id[order.slice.job.id]
                heapq.heappush(running, (now + (length(test.a, test.b) if length else 1), order.slice.token, test))
        if not running:
            return now
        now, token, test = heapq.heappop(running)
        dispatcher.ended(token, Outcome("ok", result=Readout(test.passed, test.value, test.unit).as_result()), now)
