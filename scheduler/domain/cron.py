"""Cron expressions, as Debian's cron reads them.

cronsim finds the readings of a wall clock that match. Turning those into moments is done here, because cronsim's own
way can step into the past from inside a repeated hour.
"""

import logging
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from tzlocal import get_localzone

from scheduler.domain.errors import InputError

log = logging.getLogger(__name__)

_MACROS = {
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
    "@monthly": "0 0 1 * *",
    "@weekly": "0 0 * * 0",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@hourly": "0 * * * *",
}
_FIELDS = {
    "second": "0-59",
    "minute": "0-59",
    "hour": "0-23",
    "day-of-month": "1-31",
    "month": "1-12 or jan-dec",
    "day-of-week": "0-7 (both are Sunday) or sun-sat",
}
_CYCLES = {
    "second": (0, 60),
    "minute": (0, 60),
    "hour": (0, 24),
    "day-of-month": (1, 31),
    "month": (1, 12),
    "day-of-week": (0, 7),
}
_DAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_HORIZON = 50  # Years. Dates and weekdays pair up again within 40.


class Cron:
    """The ticks of an expression in a time zone, by default this machine's.

    >>> Cron("30 2 * * *", "Europe/Berlin").after(datetime(2026, 3, 29, tzinfo=UTC)).isoformat()
    '2026-03-29T03:00:00+02:00'
    """

    def __init__(self, expression: str, timezone: str | None = None, *, warn: bool = True) -> None:
        self.expression = expression
        self.zone = time_zone(timezone)
        fields = _fields(expression)
        self._text = " ".join(fields)
        # Debian's rule: with a star leading the minute or the hour, a job follows the clock through a change.
        self._follows_clock = any(field.startswith("*") for field in fields[-5:-3])
        tick = self.after(datetime.now(UTC))
        if warn and (step := _uneven_step(fields)):
            ticks = [tick, *(tick := self.after(tick) for _ in range(3))]
            form = "%Y-%m-%d %H:%M" + ":%S" * (len(fields) == 6)
            log.warning("In %r, %s. Its next ticks are %s.", expression, step, ", ".join(f"{t:{form}}" for t in ticks))

    def after(self, moment: datetime) -> datetime:
        """The first tick strictly later. A moment without a zone is read in the expression's."""
        moment = self._utc(moment)
        ticks = [next((t for t in self._ticks(start) if t > moment), None) for start in self._starts(moment, -1)]
        if not any(ticks):
            raise InputError(f"the cron expression {self.expression!r} never fires; name a day and time that exist")
        return min(filter(None, ticks)).astimezone(self.zone)

    def latest(self, since: datetime, now: datetime) -> datetime | None:
        """The last tick in `(since, now]`, however long ago `since` is."""
        since, now = self._utc(since), self._utc(now)
        starts = [start + timedelta(microseconds=1) for start in self._starts(now, +1)]  # To take in `now` itself.
        ticks = [next((t for t in self._ticks(start, reverse=True) if t <= now), since) for start in starts]
        return max(ticks).astimezone(self.zone) if max(ticks) > since else None

    def _utc(self, moment: datetime) -> datetime:
        # Python compares two times of one zone by their clock faces, which is wrong in a repeated hour.
        if not 1 + _HORIZON < moment.year < 9998 - _HORIZON:
            raise InputError(f"the year {moment.year} is out of range; give a time nearer to today")
        return (moment if moment.tzinfo else moment.replace(tzinfo=self.zone)).astimezone(UTC)

    def _starts(self, moment: datetime, side: int) -> set[datetime]:
        """Readings to search from. In a repeated hour, the nearest tick may have a reading on the wrong `side`."""
        reading = moment.astimezone(self.zone).replace(tzinfo=None, fold=0)
        first, second = self._passes(reading)
        return {reading, reading + side * (second - first)}

    def _ticks(self, start: datetime, reverse: bool = False) -> Iterator[datetime]:
        try:
            readings = CronSim(self._text, start, reverse)
        except CronSimError:  # Each field is sound, so the date is one like 30 February.
            return
        for reading in readings:
            if abs(reading.year - start.year) > _HORIZON:
                return
            yield from sorted(self._moments(reading), reverse=reverse)

    def _moments(self, reading: datetime) -> set[datetime]:
        """When a matching reading fires. A fixed time fires once, even if the clock skips or repeats it."""
        first, second = self._passes(reading)
        if self._follows_clock:
            return {first, second} if first <= second else set()
        while first > second:
            reading = reading.replace(second=0) + timedelta(minutes=1)
            first, second = self._passes(reading)
        return {first}

    def _passes(self, reading: datetime) -> tuple[datetime, datetime]:
        """When the clock shows a reading first and last. They come in the wrong order if it is skipped (PEP 495)."""
        first, second = (reading.replace(tzinfo=self.zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        return first, second


def time_zone(name: str | None) -> tzinfo:
    """By its name, or else this machine's."""
    try:
        return get_localzone() if name is None else ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        which = "this machine's time zone" if name is None else f"the time zone {name!r}"
        raise InputError(f"{which} is unknown; name one such as UTC or Europe/Berlin") from None


def _fields(expression: str) -> list[str]:
    text = expression.strip().lower()
    if text == "@reboot":
        raise InputError("@reboot names no time; give one such as @daily, and start the service at boot with systemd")
    if text.startswith("@") and text not in _MACROS:
        raise InputError(f"{expression!r} is not a cron macro; use one of {', '.join(_MACROS)}")
    fields = _MACROS.get(text, text).split()
    if len(fields) not in (5, 6):
        raise InputError(
            f"the cron expression {expression!r} does not have five fields; "
            "give minute, hour, day of month, month and day of week in quotes, such as '*/5 * * * *'"
        )
    fields[-1] = ",".join(map(_unwrapped, fields[-1].split(",")))
    for place, (name, allowed) in enumerate(_FIELDS.items(), -len(_FIELDS)):
        if -place <= len(fields):
            alone = ["*"] * len(fields)
            alone[place] = fields[place]
            try:
                CronSim(" ".join(alone), datetime.min)
            except (CronSimError, ValueError, TypeError):
                raise InputError(
                    f"the cron expression {expression!r} has a bad {name}, {fields[place]!r}; "
                    f"use {allowed}, with *, lists, rising ranges and steps, such as 1,3-5 or */2"
                ) from None
    return fields


def _unwrapped(term: str) -> str:
    """A range of weekdays that ends on Sunday ends on day 7.

    >>> _unwrapped("sat-sun"), _unwrapped("1-0/2"), _unwrapped("sun-sun")
    ('sat-7', '1-7/2', 'sun-sun')
    """
    return re.sub(rf"^(0*[1-7]|{'|'.join(_DAYS[1:])})-(?:sun|0+)(?=/|$)", r"\1-7", term)


def _uneven_step(fields: list[str]) -> str | None:
    """In words, a step that reads as an even interval and is none. Odd days of the month are too usual to mention."""
    for field, (name, (first, length)) in zip(reversed(fields), reversed(_CYCLES.items()), strict=False):
        for term in field.split(","):
            if found := re.fullmatch(rf"(?:\*|{first}|{first}-{first + length - 1})/(\d+)", term):
                step = int(found[1])
                if step > length or (length % step and not name.startswith("day")):
                    values = " and ".join(map(str, range(first, first + length, step)[:2]))
                    values += " and so on" if 2 * step < length else ""
                    return f"{term} is no even interval: it only means {name} {values}, and then counts anew"
    return None
