import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import tzlocal
from cronsim import CronSim, CronSimError

from scheduler.domain.cron import Cron
from scheduler.domain.errors import InputError

MINUTE = timedelta(minutes=1)


def ticks(expression, start, count, zone="UTC"):
    cron, moment, found = Cron(expression, zone), datetime.fromisoformat(start), []
    for _ in range(count):
        moment = cron.after(moment)
        found.append(moment.isoformat(timespec="minutes"))
    return found


def days(expression, count):
    """The first days that fire from Thursday 1 January 2026, at noon, on."""
    return [tick[5:10] for tick in ticks(expression, "2026-01-01T12:00Z", count)]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("0 0 * * 0", ["01-04", "01-11"]),
        ("0 0 * * 7", ["01-04", "01-11"]),
        ("0 0 * * Sun", ["01-04", "01-11"]),
        ("0 0 * * 1", ["01-05", "01-12"]),
        ("0 0 * * mon-fri", ["01-02", "01-05"]),
        ("0 0 * * 6-7", ["01-03", "01-04", "01-10"]),
        ("0 0 13 * fri", ["01-02", "01-09", "01-13", "01-16"]),
        ("0 0 */2 * fri", ["01-09", "01-23", "02-13"]),  # A leading star makes both day fields count.
        ("0 0 30 feb mon", ["02-02", "02-09"]),
        ("0 0 31 * *", ["01-31", "03-31"]),
        ("@daily", ["01-02", "01-03"]),
        ("@midnight", ["01-02", "01-03"]),
        (" @weekly ", ["01-04", "01-11"]),
        ("@monthly", ["02-01", "03-01"]),
        ("0 0 L * *", ["01-31", "02-28"]),
        ("0 0 * * mon#2", ["01-12", "02-09"]),
    ],
)
def test_days(expression, expected):
    assert days(expression, len(expected)) == expected


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("@hourly", "2026-01-01T01:00"),
        ("@yearly", "2027-01-01T00:00"),
        ("@annually", "2027-01-01T00:00"),
        ("0 0 29 2 *", "2028-02-29T00:00"),
        ("0 0 29 2 */7", "2032-02-29T00:00"),
    ],
)
def test_a_tick_is_strictly_later(expression, expected):
    assert ticks(expression, "2026-01-01T00:00Z", 1) == [f"{expected}+00:00"]


def test_a_sixth_field_leads_with_seconds():
    start = datetime(2026, 1, 1, 0, 0, 9, 999_999, UTC)
    cron = Cron("*/10 * * * * *", "UTC")
    assert cron.after(start).second == 10
    assert cron.after(cron.after(start)).second == 20
    assert cron.latest(start - MINUTE, start).second == 0


@pytest.mark.parametrize(
    ("expression", "start", "expected"),
    [
        ("30 2 * * *", "2026-03-28T12:00Z", ["03-29T03:00+02:00", "03-30T02:30+02:00"]),
        ("0,30 2,3 * * *", "2026-03-28T12:00Z", ["03-29T03:00+02:00", "03-29T03:30+02:00"]),
        ("30 * * * *", "2026-03-29T00:00Z", ["03-29T01:30+01:00", "03-29T03:30+02:00"]),
        ("30 2 * * *", "2026-10-24T12:00Z", ["10-25T02:30+02:00", "10-26T02:30+01:00"]),
        ("30 * * * *", "2026-10-25T00:00Z", ["10-25T02:30+02:00", "10-25T02:30+01:00", "10-25T03:30+01:00"]),
        ("30 2 * * *", "2026-10-25T02:10+01:00", ["10-26T02:30+01:00"]),
    ],
)
def test_clock_changes(expression, start, expected):
    assert [tick[5:] for tick in ticks(expression, start, len(expected), "Europe/Berlin")] == expected


def daemon(minutes, hours, wild, zone, start, end):
    """What cron's main loop does, waking each minute: fixed times follow a clock that never runs back."""
    moment, seen = start, start.astimezone(zone).replace(tzinfo=None)
    while (moment := moment + MINUTE) <= end:
        face = moment.astimezone(zone).replace(tzinfo=None)
        passed = [face] if wild else [seen + step * MINUTE for step in range(1, (face - seen) // MINUTE + 1)]
        if any(reading.minute in minutes and reading.hour in hours for reading in passed):
            yield moment
        seen = max(seen, face)


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("America/New_York", "2026-03-08"),
        ("America/New_York", "2026-11-01"),
        ("Europe/Dublin", "2026-10-25"),  # Its winter time is the exception, in the zone database.
        ("America/Havana", "2026-03-08"),  # Changes at midnight.
        ("America/Santiago", "2026-04-05"),
        ("Australia/Lord_Howe", "2026-04-05"),  # By half an hour.
        ("Australia/Lord_Howe", "2026-10-04"),
        ("Antarctica/Troll", "2026-10-25"),  # By two hours.
        ("Pacific/Apia", "2011-12-30"),  # By a day.
    ],
)
def test_agrees_with_a_model_of_the_daemon(zone, day):
    draw = random.Random(zone + day)
    start = datetime.fromisoformat(day).replace(tzinfo=UTC) - timedelta(hours=16)
    end = start + timedelta(hours=36)
    minute_fields = {"*/20": {0, 20, 40}, "0": {0}, "15,45": {15, 45}}
    hour_fields = {"*": range(24), "*/2": range(0, 24, 2), "0-3,23": {0, 1, 2, 3, 23}, "2": {2}}
    for minute, minutes in minute_fields.items():
        for hour, hours in hour_fields.items():
            cron = Cron(f"{minute} {hour} * * *", zone)
            expected = list(daemon(minutes, hours, "*" in minute + hour, ZoneInfo(zone), start, end))
            moments = [start + draw.random() * (end - start) for _ in range(40)]
            for moment in moments + expected:
                later = [tick for tick in expected if tick > moment] or [None]
                earlier = [None] + [tick for tick in expected if tick <= moment]
                after, latest = cron.after(moment).astimezone(UTC), cron.latest(start, moment)
                assert (after if after <= end else None) == later[0]
                assert (latest and latest.astimezone(UTC)) == earlier[-1]


def test_latest_leaves_out_its_start_and_takes_in_its_end():
    cron, tick = Cron("@daily", "UTC"), datetime(2026, 5, 1, tzinfo=UTC)
    assert cron.latest(tick - MINUTE, tick) == tick
    assert cron.latest(tick, tick + MINUTE) is None
    assert cron.latest(tick + MINUTE, tick - MINUTE) is None


def test_latest_does_not_walk_through_the_missed_ticks():
    now = datetime(2026, 5, 1, tzinfo=UTC)
    assert Cron("* * * * * *", "UTC").latest(now.replace(year=1970), now) == now


def test_a_time_without_a_zone_is_read_in_the_expressions():
    assert ticks("0 9 * * *", "2026-01-01T08:59", 1, "Asia/Tokyo") == ["2026-01-01T09:00+09:00"]


def test_the_zone_is_the_machines_by_default(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Asia/Kolkata")
        tzlocal.reload_localzone()
        cron = Cron("@daily")
    tzlocal.reload_localzone()
    assert cron.after(datetime(2026, 1, 1, tzinfo=UTC)).isoformat() == "2026-01-02T00:00:00+05:30"


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("", "five fields"),
        ("* * * *", "five fields"),
        ("60 * * * *", "bad minute, '60'; use 0-59"),
        ("* 24 * * *", "bad hour"),
        ("* * 0 * *", "bad day-of-month"),
        ("* * * 13 *", "bad month"),
        ("* * * * 8", "bad day-of-week"),
        ("* * * * fri-mon", "rising ranges"),
        ("* * * * 1#2/2", "bad day-of-week"),
        ("*/0 * * * *", "bad minute"),
        ("0 12 * * ? *", "bad month"),
        ("0 0 * * * backup", "bad day-of-week, 'backup'"),
        pytest.param("9" * 5000 + " * * * *", "bad minute", id="huge"),
        ("0 0 30 2 *", "never fires"),
        ("0 0 31 4,6 *", "never fires"),
        ("0 0 */31 * mon#3", "never fires"),
        ("* 2 25-31 3 */7", "never fires"),  # Always in the hour that Berlin skips.
        ("@reboot", "systemd"),
        ("@fortnightly", "@daily"),
    ],
)
def test_a_bad_expression_is_refused(expression, message):
    with pytest.raises(InputError, match=message):
        Cron(expression, "Europe/Berlin")


@pytest.mark.parametrize("zone", ["Mars/Olympus", "Europe", "", "/etc/localtime", "zone.tab"])
def test_an_unknown_zone_is_refused(zone):
    with pytest.raises(InputError, match="Europe/Berlin"):
        Cron("@daily", zone)


def test_a_time_at_the_edge_of_the_calendar_is_refused():
    with pytest.raises(InputError, match="out of range"):
        Cron("@daily", "UTC").after(datetime.max)


def test_reading_expressions_does_not_load_apscheduler():
    program = "import sys, scheduler.domain.cron; print('apscheduler' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_cronsim_alone_has_no_macros_and_can_step_into_the_past():
    start = datetime(2026, 10, 25, 2, 10, tzinfo=ZoneInfo("Europe/Berlin"), fold=1)
    assert next(CronSim("30 2 * * *", start)).timestamp() < start.timestamp()
    with pytest.raises(CronSimError):
        CronSim("@daily", start)


@pytest.mark.parametrize(
    ("days", "same"), [("sat-sun", "6,0"), ("5-0", "5-7"), ("MON-SUN/3", "1,4,7"), ("sun-sun", "0")]
)
def test_a_range_may_end_on_sunday(days, same):
    def week(expression):
        cron, tick = Cron(f"0 2 * * {expression}", "UTC"), datetime(2030, 1, 1, tzinfo=UTC)
        return [tick := cron.after(tick) for _ in range(8)]

    assert week(days) == week(same)


@pytest.mark.parametrize(
    ("expression", "warning"),
    [
        (
            "*/90 * * * *",
            "*/90 is no even interval: it only means minute 0, and then counts anew. Its next ticks are 20",
        ),
        ("*/45 * * * *", "only means minute 0 and 45,"),
        ("0 */36 * * *", "only means hour 0,"),
        ("0 0-23/5 * * *", "only means hour 0 and 5 and so on,"),
        ("0 0 */45 * *", "only means day-of-month 1,"),
        ("*/7 * * * * *", "only means second 0 and 7 and so on,"),
        ("*/60 */24 */2 */3 */2", None),
        ("*/15 8-18/4 * * *", None),
    ],
)
def test_a_step_that_is_no_even_interval_is_warned_of(expression, warning, monkeypatch):
    said = []
    monkeypatch.setattr("scheduler.domain.cron.log.warning", lambda text, *values: said.append(text % values))
    Cron(expression)
    assert [warning in line for line in said] == [True] * bool(warning)
