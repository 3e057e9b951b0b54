"""Calling a function at each tick of a cron expression, on APScheduler.

APScheduler's own cron trigger is not used: it numbers weekdays from Monday, and wants both day fields to match.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from scheduler.domain.cron import Cron
from scheduler.executor.runtime.jumps import ClockJumps


class Trigger(BaseTrigger):  # type: ignore[misc]
    """An APScheduler trigger for our cron expressions."""

    def __init__(self, cron: Cron) -> None:
        self._cron = cron

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        """Goes straight to the last tick that was missed, since APScheduler would list them all."""
        previous = previous_fire_time or now
        # In UTC, as APScheduler compares the times that it is given.
        return (self._cron.latest(previous, now) or self._cron.after(previous)).astimezone(UTC)

    def __str__(self) -> str:
        return f"cron[{self._cron.expression}]"


@contextmanager
def ticking(cron: Cron, callback: Callable[[], object]) -> Iterator[Callable[[], None]]:
    """Calls back from another thread, one call at a time. Ticks that were missed become one, however late.

    It gives a function to call often, without which the next tick would be far off once the clock is set back.
    """
    scheduler = BackgroundScheduler(timezone=UTC, executors={"default": ThreadPoolExecutor(1)})
    # The second instance waits for the only thread: it stands for all the ticks that come during a slow call.
    job = scheduler.add_job(callback, Trigger(cron), coalesce=True, misfire_grace_time=None, max_instances=2)
    jumps = ClockJumps()

    def follow_clock() -> None:
        if (jump := jumps.since_last()) < 0:
            job.reschedule(Trigger(cron))
        elif jump:
            scheduler.wakeup()

    scheduler.start()
    try:
        yield follow_clock
    finally:
        scheduler.shutdown()
