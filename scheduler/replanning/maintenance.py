"""The configuration's recurring maintenance, as windows on the clock."""

import heapq
from collections.abc import Iterator
from functools import partial

from scheduler.domain.cron import Cron
from scheduler.domain.errors import InputError
from scheduler.domain.settings import Settings
from scheduler.domain.windows import Window
from scheduler.executor.core.availability import Calendar
from scheduler.executor.core.caps import Caps
from scheduler.store.database import moment


def calendars(settings: Settings) -> dict[str, Calendar]:
    """One for each processor that has maintenance. Raises InputError for a bad expression or time zone."""
    Caps(settings)  # A dispatcher must not be the first to find its rate limits wanting.
    found: dict[str, Calendar] = {}
    for name, processor in settings.processors.items():
        try:
            rules = [
                (Cron(rule.cron, rule.timezone or settings.timezone), rule.duration) for rule in processor.maintenance
            ]
        except InputError as error:
            raise InputError(f"processors.{name}.maintenance in the configuration: {error}") from error
        if rules:
            found[name] = partial(_merged, rules)
    return found


def _merged(rules: list[tuple[Cron, float]], after: float) -> Iterator[Window]:
    yield from heapq.merge(*(_windows(cron, duration, after) for cron, duration in rules))


def _windows(cron: Cron, duration: float, after: float) -> Iterator[Window]:
    tick = moment(max(after - duration, 0))
    while True:
        tick = cron.after(tick)
        yield Window(tick.timestamp(), tick.timestamp() + duration)
