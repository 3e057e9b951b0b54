"""Dates and times in their usual spellings."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal

from scheduler.domain.errors import InputError

Order = Literal["day first", "month first", "unknown"]

_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(?:\d{4}|\d\d)(?![\d:])")
_DATE = re.compile(
    rf"\d{{4}}[-/.]\d\d?[-/.]\d|\d{{8}}T\d|{_YEAR_LAST.pattern}|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)",
    re.IGNORECASE,
)
_CURE = "write it like 2030-12-31 18:00, or 2030-12-31T18:00+01:00"


def is_date(text: str) -> bool:
    return len(text) < 100 and _DATE.search(text) is not None


def shown_order(texts: Iterable[str]) -> Order:
    """The order that dates such as 31/12/2030 show, if they all agree."""
    pairs = {(int(date[1]), int(date[3])) for text in texts if (date := _YEAR_LAST.search(text, 0, 30))}
    day_first, month_first = any(one > 12 for one, _ in pairs), any(two > 12 for _, two in pairs)
    return "unknown" if day_first == month_first else "day first" if day_first else "month first"


def parse_date(text: str, order: Callable[[], Order]) -> datetime:
    """The moment, with a zone only if the text gives one. `order` is asked only about a date such as 01/02/2030."""
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    from dateutil import parser  # Slow to import, and most files never need it.

    day_first = False
    if not re.match(r"\d{4}", text) and (date := _YEAR_LAST.search(text)):
        one, two = int(date[1]), int(date[3])
        # With points between its parts, a date has the day first wherever it is written so.
        day_first = one > 12 or date[2] == "."
        if not day_first and two <= 12 and one != two:
            if order() == "unknown":
                raise InputError(f"{text!r} could have the day or the month first; {_CURE}")
            day_first = order() == "day first"
    # dateutil reads UTC+1 as POSIX does, an hour west; people mean east.
    spelled = re.sub(r"(?:UTC|GMT)\s?(?=[+-]\d)", "", text)
    try:
        # A part that the text leaves out is filled from the default, so two defaults expose it.
        first, second = (
            parser.parse(spelled, default=default, dayfirst=day_first, tzinfos=_zone)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a date; {_CURE}") from None
    if first != second:
        raise InputError(f"{text!r} lacks a year, a month or a day; {_CURE}")
    return first


def _zone(name: str | None, offset: int | None) -> tzinfo | None:
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    if name is not None:
        raise InputError(f"the zone {name!r} is an abbreviation, and those are not unique; give an offset, like +01:00")
    return None


def with_zone(moment: datetime, in_utc: bool) -> datetime:
    """With a zone: its own, else UTC if the header says so, else this machine's."""
    if not 1970 < moment.year < 9999:
        raise InputError(f"the year {moment.year} is out of range; {_CURE}")
    if moment.tzinfo:
        return moment
    if in_utc:
        return moment.replace(tzinfo=UTC)
    if moment.replace(fold=0).timestamp() != moment.replace(fold=1).timestamp():
        raise InputError(f"the clocks change at {moment}, so it comes twice or never; add an offset, like +01:00")
    return moment.astimezone()
