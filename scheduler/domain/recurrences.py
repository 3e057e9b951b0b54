"""Recurring work, and the record of each of its runs."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal, NamedTuple

from scheduler.domain.clock import next_moment, time_of_day
from scheduler.domain.cron import Cron
from scheduler.domain.errors import InputError
from scheduler.domain.units import parse_duration

RunState = Literal["running", "done", "failed", "skipped"]

_LONGEST_NAME = 200
_LONGEST_PAUSE = timedelta(days=36_500)
_TAKEN = re.compile(r"diag-\d+|last|\(.*\)")  # They stand for campaigns, or for sorts of work.


@dataclass(frozen=True, slots=True)
class Recurrence:
    """Work that is added at each tick of a cron expression. Its `id` is its name, which is made up if none is given."""

    id: str
    summary: str
    expression: str
    timezone: str
    next_tick: datetime | None  # None while it is paused without an end.
    name: str = ""
    paused: bool = False
    paused_until: datetime | None = None
    last_done_at: datetime | None = None
    stale: bool = False


@dataclass(frozen=True, slots=True)
class RunRecord:
    """One tick's work. `files` and `bytes` count what its copies have brought."""

    id: int
    name: str
    tick: datetime
    state: RunState
    started_at: datetime | None  # When its first job did.
    finished_at: datetime | None
    jobs: int
    files: int
    bytes: int
    error: str | None
    note: str | None = None  # What it waits for, or a campaign's verdict.
    campaign: str | None = None
    manual: bool = False  # Whether somebody asked for it, between the ticks.

    @property
    def seconds(self) -> float | None:
        """How long it took."""
        if self.started_at is None or self.finished_at is None:
            return None
        return max((self.finished_at - self.started_at).total_seconds(), 0)


class TickWork(NamedTuple):
    """What a tick has added."""

    jobs: dict[str, int | None]  # By id. A copy has the number of its record.
    campaign: str | None = None
    left_out: str | None = None  # Why some of the work, or all, was not added.


def checked_name(name: str) -> str:
    if not name.strip() or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise InputError(f"the name of a recurrence is 1 to {_LONGEST_NAME} printable characters, such as nightly")
    if _TAKEN.fullmatch(name):
        raise InputError(f"bisched itself uses names like {name!r}; give the recurrence another, such as nightly")
    return name


def pause_end(until: float | str | datetime, now: datetime, zone: tzinfo) -> datetime:
    """From a length of time, a time of day or a date. The last two are in `zone`, unless they have their own.

    >>> str(pause_end("7d", datetime(2030, 1, 1, tzinfo=UTC), UTC))
    '2030-01-08 00:00:00+00:00'
    """
    end = None
    with suppress(ValueError, OverflowError):
        if isinstance(until, datetime):
            end = until
        elif isinstance(until, str) and re.match(r"\s*\d{4}-\d\d-", until):
            end = datetime.fromisoformat(until.strip())
        elif isinstance(until, str) and (at := time_of_day(until)):
            end = next_moment(at, now, zone)
        else:
            end = now + timedelta(seconds=parse_duration(until))
    if end is None:
        raise InputError(f"{until!r} is not a time; write a length such as 7d, or a date such as 2030-01-31T09:00")
    end = end if end.tzinfo else end.replace(tzinfo=zone)
    if not now < end <= now + _LONGEST_PAUSE:
        raise InputError(f"a pause cannot end at {until}; give a time within the next 100 years, or none")
    return end.astimezone(UTC)


def stale_at(cron: Cron, since: datetime) -> datetime:
    """Two periods after `since`. They are counted in ticks, so that a weekend without any makes nothing stale.

    >>> str(stale_at(Cron("0 2 * * mon-fri", "UTC"), datetime(2030, 1, 4, 2, 30, tzinfo=UTC)))  # A Friday.
    '2030-01-08 02:30:00+00:00'
    """
    second = cron.after(cron.after(since)).astimezone(UTC)
    last = cron.latest(since - _LONGEST_PAUSE, since) or since
    return min(second + (since - last.astimezone(UTC)), cron.after(second).astimezone(UTC))
