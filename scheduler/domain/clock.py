"""Times of day, and times in the past."""

import re
from contextlib import suppress
from datetime import datetime, time, timedelta, tzinfo

from scheduler.domain.errors import InputError
from scheduler.domain.units import parse_duration

_TIME = re.compile(r"(at\s+)?(\d\d?)(?:[:.](\d\d)(?::(\d\d))?)?\s*(?:([ap])\.?\s?m\.?)?", re.IGNORECASE)


def time_of_day(text: str) -> time | None:
    """The time in `at 22:00` or `10 PM`. Other text gives None, since a bare 22:00:00 is a length of time.

    >>> time_of_day("12:30 am"), time_of_day("22:00:00")
    (datetime.time(0, 30), None)
    """
    found = _TIME.fullmatch(text.strip())
    if not found or not (found[1] or found[5]):
        return None
    hour, minute, second = (int(part or 0) for part in found.group(2, 3, 4))
    if hour > (12 if found[5] else 23) or max(minute, second) > 59:
        raise InputError(f"{text!r} is no time of day; write it like at 22:00")
    return time(hour % 12 + 12 * (found[5] in "pP") if found[5] else hour, minute, second)


def next_moment(at: time, now: datetime, zone: tzinfo | None = None) -> datetime:
    """When the clock next shows that time: in `zone`, else in this machine's."""
    today = now.astimezone(zone).date()
    moments = (datetime.combine(today + timedelta(days), at, zone).astimezone(zone) for days in range(3))
    return next(moment for moment in moments if moment >= now)


def past_time(when: float | str | datetime, now: float) -> float:
    """Seconds since the epoch, of a date or of an age. A date with no zone is in this machine's.

    >>> past_time("2m", 1000), past_time("1970-01-01T00:05+00:00", 1000)
    (880, 300.0)
    """
    if isinstance(when, str) and re.match(r"\s*\d{4}-\d\d-", when):
        with suppress(ValueError):
            when = datetime.fromisoformat(when.strip())
    if isinstance(when, datetime):
        with suppress(ValueError, OverflowError):
            return when.timestamp()
    with suppress(InputError):
        if (age := parse_duration(when)) >= 0:
            return now - age
    raise InputError(
        f"{when!r} is not a time in the past; write an age such as 24h, or a date such as 2030-01-31T09:00"
    )
