"""When work should be done."""

from datetime import UTC, datetime, time, timedelta, tzinfo

from scheduler.domain.clock import next_moment
from scheduler.domain.errors import InputError
from scheduler.domain.units import format_duration

# Seconds from when the work is added, a date, or a time of day. That stays as it is, so that it can recur.
Deadline = float | datetime | time

LATEST = 10**11  # Seconds since the epoch. Any later deadline is as good as none, and Python may have no date for it.


def deadline_at(deadline: Deadline, added_at: float, release_at: float, zone: tzinfo | None = None) -> float:
    """Seconds since the epoch. A time of day is the first after the release: in its zone, `zone`, or this machine's.

    >>> deadline_at(60, 1000, 1000), deadline_at(time(6, tzinfo=UTC), 0, 22 * 3600) / 3600
    (1060, 30.0)
    """
    if isinstance(deadline, time):
        after = datetime.fromtimestamp(min(release_at, LATEST), UTC) + timedelta(microseconds=1)
        deadline = next_moment(deadline, after, deadline.tzinfo or zone)
    return min(deadline.timestamp() if isinstance(deadline, datetime) else added_at + deadline, LATEST)


def check_after_release(deadline: Deadline, release: float | datetime) -> None:
    """A date beside a delay is let through: the same file may be added again once that date has passed."""
    if isinstance(deadline, time):
        return
    if isinstance(release, datetime):
        due = deadline if isinstance(deadline, datetime) else datetime.now(UTC) + timedelta(seconds=min(deadline, 1e10))
        early = (release - due).total_seconds()
    else:
        early = 0 if isinstance(deadline, datetime) else release - deadline
    if early > 0:
        raise InputError(
            f"the deadline is {format_duration(early)} before the release; give a later one "
            "(a length of time counts from the start, not from the release)"
        )
