"""Durations and rates as people write them."""

import math
import re
from datetime import timedelta
from typing import Annotated

from pydantic import BeforeValidator

from scheduler.domain.errors import InputError

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_PART = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|s|m|h|d)\s*")
_RATE = re.compile(r"(\d+(?:\.\d+)?)\s*([kKMGT]?)(i?)B/s")


def parse_duration(value: object) -> float:
    """Seconds, from a number, a timedelta, `90s`, `1h30m` or `00:10:00`."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    text = str(value).strip()
    if re.fullmatch(r"\d+:\d\d:\d\d", text):
        hours, minutes, seconds = map(int, text.split(":"))
        return hours * 3600 + minutes * 60 + seconds
    if text and not _PART.sub("", text):
        return sum(float(number) * _SECONDS[unit] for number, unit in _PART.findall(text))
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a duration; write 90, 90s, 1h30m or 00:10:00")


def parse_rate(value: object) -> float:
    """Bytes a second, from a number or `100 MB/s`."""
    if isinstance(value, int | float):
        return value
    if match := _RATE.fullmatch(str(value).strip()):
        return float(match[1]) * float((1024 if match[3] else 1000) ** " KMGT".index(match[2].upper() or " "))
    raise InputError(f"{value!r} is not a rate; write it like 100 MB/s")


def format_duration(seconds: float) -> str:
    """A duration for people to read."""
    return f"{seconds:.3g} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))


Seconds = Annotated[float, BeforeValidator(parse_duration)]
Rate = Annotated[float, BeforeValidator(parse_rate)]
