from datetime import timedelta
from decimal import Decimal

import pytest

from scheduler.domain.errors import InputError
from scheduler.domain.units import format_duration, format_size, parse_duration, parse_number, parse_rate

SPELLINGS = {
    90: ["90", "90.0", "9e1", "+90", "90s", " 90 S ", "90 secs", "1.5m", "1,5 min", "1m30s", "1 min. 30 sec.", "９０"],
    360: ["0.1 h", "0,1h", ".1 hours", "00:06:00", "0:06:00.000", "PT6M", "0 days 00:06:00", timedelta(minutes=6)],
    3960: ["1.1h", "1h06", "1h 6min", "1 hour and 6 minutes", "1 hour, 6 minutes", "PT1H6M", "1\xa0h\xa06\xa0min"],
    93600: ["26:00:00", "1 day, 2:00:00", "1-02:00:00", "1.02:00:00", "P1DT2H", "1d2h", "93 600", "93'600 s"],
    0.25: ["250ms", "0.25", "0,250", "250000 µs", 0.25],
    1234567.5: ["1,234,567.5", "1.234.567,5", "1 234 567,5", "12,34,567.5"],
    1209600: ["2 weeks", "P2W"],
    1.234: ["1.234", 1.234],
    -90: ["-90", "−90", "-1m30s"],
}


@pytest.mark.parametrize(("text", "seconds"), [(text, key) for key, texts in SPELLINGS.items() for text in texts])
def test_durations_are_exact(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    "text",
    [
        "",
        "soon",
        "10²",
        "nan",
        "inf",
        "1e999",
        True,
        None,
        "P1M",
        "P",
        "2 months",
        "1m 2d",
        "1 2",
        "1,2,3",
        "0:61:00",
        "9" * 5000,
    ],
)
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(InputError, match="is not a duration; write"):
        parse_duration(text)


@pytest.mark.parametrize(
    ("text", "cure"), [("1:30", "1h30m or 1m30s"), ("1,500", "1500, or 1.5000"), ("1,500 s", "1500")]
)
def test_an_ambiguous_duration_names_both_cures(text, cure):
    with pytest.raises(InputError, match=f"could .*; write {cure}"):
        parse_duration(text)


def test_the_decimal_mark_settles_only_what_is_open():
    assert [parse_number("1.234", mark) for mark in ".,"] == [Decimal("1.234"), 1234]
    assert [parse_number("1.2340", mark) for mark in (".", ",", "unknown")] == [Decimal("1.234")] * 3


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (5, 5),
        ("5e6", 5e6),
        ("100 MB/s", 1e8),
        ("1,5 GiB/s", 1.5 * 2**30),
        ("8 Gbit/s", 1e9),
        ("80Mbps", 1e7),
        ("8 Mb/s", 1e6),
    ],
)
def test_rates(text, rate):
    assert parse_rate(text) == rate


@pytest.mark.parametrize("text", ["fast", "100 MB", "100 mb/s", True, float("inf")])
def test_a_bad_rate_is_refused(text):
    with pytest.raises(InputError, match="like 100 MB/s"):
        parse_rate(text)


def test_formatting_carries_into_the_next_unit():
    seconds = [0, 0.25, 0.9999, 12.54, 59.99, 200, 3599.7, 5400, 86399, 187200, 1e9]
    assert "|".join(map(format_duration, seconds)) == (
        "0 s|250 ms|1 s|12.5 s|1 min|3 min 20 s|1 h|1 h 30 min|1 d|2 d 4 h|11,574 d"
    )
    assert "|".join(map(format_size, [0, 999, 999_999, 1_500_000, 2e15])) == "0 B|999 B|1 MB|1.5 MB|2 PB"
