"""Numbers, durations, rates and sizes as people write them. The arithmetic is decimal, so 0.1 h is exactly 360 s."""

import math
import re
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import BeforeValidator

from scheduler.domain.errors import InputError

# What settles 1.234 and 1,234: the decimal mark, or "usual" to trust a point but not a comma.
DecimalMark = Literal[".", ",", "usual", "unknown"]

SECONDS_IN = {
    name: Decimal(seconds)
    for seconds, names in {
        "1e-9": "ns nanosecond nanoseconds",
        "1e-6": "us μs usec microsecond microseconds",
        "1e-3": "ms msec msecs millis millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "m mn min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days",
        "604800": "w wk wks week weeks",
    }.items()
    for name in names.split()
}
BYTES_IN = {
    name: Decimal(size)
    for power, prefix in enumerate(("", "k", "m", "g", "t", "p"))
    for name, size in {
        **dict.fromkeys((f"{prefix}b", f"{prefix}byte", f"{prefix}bytes"), 1000**power),
        **dict.fromkeys((f"{prefix}bit", f"{prefix}bits"), 1000**power / 8),
        **dict.fromkeys(
            (f"{prefix}ib", f"{prefix}i", prefix) if prefix else (), 1024**power
        ),  # 5G is as `du` means it.
    }.items()
}

_DIGITS = r"(?:\d(?:[\d.,'’_]|\s(?=\d{3}))*|[.,]\d+)(?:e[+-]?\d{1,3})?"
_PART = re.compile(rf"({_DIGITS})\s*([a-zμ]+)\.?(?:\s*,\s|\s*and\s)?\s*")
_CLOCK = re.compile(r"(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[-.]))?(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_ISO = re.compile(r"p((?:[\d.,]+[wd])*)(?:t((?:[\d.,]+[hms])+))?")
_RATE = re.compile(rf"({_DIGITS})\s*(?:([kKmMgGtT])(i?))?(B|b|(?i:bytes?|bits?))(?i:\s*/\s*(?:s|sec|second)|(ps))")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:(?:{group}\d\d)*{group}\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:e[+-]?\d{{1,3}})?"
    )
    for mark, group in ((".", r"[,\s'’_]"), (",", r"[.\s'’_]"))
}
_PLAIN = str.maketrans("\xa0\u2009\u202f\u3000−µ", "    -μ") | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_LONGEST = 100  # No real value is longer, and the patterns above stay quick.


def readings(text: str) -> dict[str, Decimal]:
    """What a number means under each decimal mark that it fits."""
    return {
        mark: Decimal(re.sub(rf"[^\d{mark}e+-]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if len(text) <= _LONGEST and pattern.fullmatch(text)
    }


def parse_number(text: str, mark: DecimalMark = "usual") -> Decimal | None:
    """The number, or None if the text is not one. One that has a single reading, such as 1,5, needs no `mark`."""
    found = readings(_plain(text).lower())
    if len(set(found.values())) < 2:
        return next(iter(found.values()), None)
    if mark in found:
        return found[mark]
    if mark == "usual" and "," not in text:
        return found["."]
    small, large = sorted(found.values(), key=abs)
    raise InputError(f"{text!r} could mean {large} or {float(small):g}; write {large}, or {small}0 for the decimal")


def parse_duration(value: object, unit: Decimal = Decimal(1), mark: DecimalMark = "usual") -> float:
    """Seconds, from a timedelta, a number of `unit` seconds, `90s`, `1h30m`, `2 days`, `00:10:00` or `PT10M`."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    text = _plain(str(value)).lower()
    if (number := parse_number(text, mark)) is not None:
        seconds: Decimal | None = number * unit
    elif clock := re.fullmatch(r"(\d+):(\d\d)", text):
        raise InputError(
            f"{text!r} could be hours and minutes or minutes and seconds; "
            f"write {clock[1]}h{clock[2]}m or {clock[1]}m{clock[2]}s"
        )
    else:
        seconds = _spelled(text.removeprefix("-"), mark) if len(text) <= _LONGEST else None
        if seconds and text.startswith("-"):
            seconds = -seconds
    if seconds is None or not math.isfinite(seconds):
        raise InputError(f"{str(value)[:_LONGEST]!r} is not a duration; write 90, 90s, 1h30m or 00:10:00")
    return int(seconds) if seconds == int(seconds) else float(seconds)


def _spelled(text: str, mark: DecimalMark) -> Decimal | None:
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes = (int(part or 0) for part in clock.groups()[:3])
        return ((days * 24 + hours) * 60 + minutes) * 60 + Decimal(clock[4].replace(",", "."))
    if iso := _ISO.fullmatch(text):
        text = iso[1] + (iso[2] or "")
    elif re.fullmatch(r"\d+\s?h\s?[0-5]\d", text):
        text += "m"
    if not text or _PART.sub("", text):
        return None
    total, previous = Decimal(0), Decimal("inf")
    for digits, name in _PART.findall(text):
        number, unit = parse_number(digits, mark), SECONDS_IN.get(name)
        # Units must descend: in "1m 2d" the m is a month.
        if number is None or unit is None or unit >= previous:
            return None
        total, previous = total + number * unit, unit
    return total


def parse_rate(value: object) -> float:
    """Bytes a second, from a number, `100 MB/s`, `1.5 GiB/s` or `10 Gbit/s`."""
    text = _plain(str(value))
    rate = parse_number(text)
    if rate is None and len(text) <= _LONGEST and (match := _RATE.fullmatch(text)):
        digits, prefix, binary, unit, per_second = match.groups()
        if unit == "b" and not per_second and (prefix or "k").islower():
            raise InputError(f"{text!r} could be bits or bytes; write it like 100 MB/s or 100 Mbit/s")
        if (rate := parse_number(digits)) is not None:
            rate *= (1024 if binary else 1000) ** " kmgt".index((prefix or " ").lower())
            rate /= 8 if unit == "b" or unit.lower().startswith("bit") else 1
    if rate is None or not math.isfinite(rate):
        raise InputError(f"{text[:_LONGEST]!r} is not a rate; write it like 100 MB/s")
    return float(rate)


def parse_size(value: str, unit: Decimal = Decimal(1), mark: DecimalMark = "usual") -> float:
    """Bytes, from a number of `unit` bytes, `500 MB`, `1.5 GiB` or `4G`."""
    text = _plain(value)
    if len(text) <= _LONGEST and (match := re.fullmatch(rf"({_DIGITS})\s*([A-Za-z]*)", text.replace("E+", "e+"))):
        digits, name = match.groups()
        if re.fullmatch("[KMGTP]b", name):
            raise InputError(f"{text!r} could be bits or bytes; write {name.upper()} or {name}it")
        number, factor = parse_number(digits, mark), BYTES_IN.get(name.lower()) if name else unit
        if number is not None and factor is not None and math.isfinite(number * factor):
            return float(number * factor)
    raise InputError(f"{text[:_LONGEST]!r} is not a size; write it like 500 MB or 1.5 GiB")


def _plain(text: str) -> str:
    """Without the no-break spaces, wide digits and minus signs of word processors."""
    return text.translate(_PLAIN).strip()


def format_duration(seconds: float) -> str:
    """A duration for people to read, in at most two units: `250 ms`, `12.5 s`, `3 min 20 s`, `2 d 4 h`."""
    if seconds < 0:
        return f"-{format_duration(-seconds)}"
    if 0 < seconds < 0.9995:
        return f"{seconds * 1000:.3g} ms"
    if seconds < 59.95:
        return f"{seconds:.3g} s"
    for large, small in (("min", "s"), ("h", "min"), ("d", "h")):
        ratio = int(SECONDS_IN[large] / SECONDS_IN[small])
        whole, rest = divmod(round(seconds / int(SECONDS_IN[small])), ratio)
        if whole < {"min": 60, "h": 24, "d": 100}[large]:
            return f"{whole} {large} {rest} {small}" if rest else f"{whole} {large}"
    return f"{seconds / 86400:,.0f} d"


def format_size(size: float) -> str:
    """A number of bytes for people to read, in powers of 1,000: `512 B`, `1.5 MB`."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if abs(size) < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.3g} PB" if size < 999.5 else f"{size:,.0f} PB"


Seconds = Annotated[float, BeforeValidator(lambda value: parse_duration(value))]
Rate = Annotated[float, BeforeValidator(parse_rate)]
