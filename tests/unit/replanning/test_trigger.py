import threading
import time
from datetime import UTC, datetime, timedelta

import pytest
import time_machine
from apscheduler.events import EVENT_JOB_MISSED
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from scheduler.domain.cron import Cron
from scheduler.service.trigger import Trigger, ticking

THURSDAY = datetime(2026, 1, 1, 12, tzinfo=UTC)
EACH_SECOND = Cron("* * * * * *", "UTC")


def firings(trigger, now, count):
    found, previous = [], None
    for _ in range(count):
        now = previous = trigger.get_next_fire_time(previous, now)
        found.append(f"{now.astimezone(UTC):%m-%d %H:%M}")
    return found


@pytest.mark.parametrize(
    ("expression", "start", "expected"),
    [
        ("0 1 * * 0", THURSDAY, ["01-04 00:00"]),
        ("0 1 13 * fri", THURSDAY, ["01-02 00:00"]),
        ("30 2 * * *", datetime(2026, 3, 28, 12, tzinfo=UTC), ["03-29 01:00", "03-30 00:30"]),
        ("30 2 * * *", datetime(2026, 10, 24, 12, tzinfo=UTC), ["10-25 00:30", "10-26 01:30"]),
    ],
)
def test_fires_as_cron_does_where_apschedulers_own_trigger_does_not(expression, start, expected):
    assert firings(Trigger(Cron(expression, "Europe/Berlin")), start, len(expected)) == expected
    assert firings(CronTrigger.from_crontab(expression, "Europe/Berlin"), start, len(expected)) != expected


def test_apschedulers_own_trigger_refuses_seven_for_sunday():
    with pytest.raises(ValueError, match="7"):
        CronTrigger.from_crontab("0 0 * * 7", UTC)


def test_apscheduler_by_default_drops_a_tick_that_is_seconds_late():
    scheduler, missed = BackgroundScheduler(timezone=UTC), threading.Event()
    scheduler.add_listener(lambda event: missed.set(), EVENT_JOB_MISSED)
    scheduler.add_job(print, next_run_time=datetime.now(UTC) - timedelta(seconds=2))
    scheduler.start()
    assert missed.wait(20)
    scheduler.shutdown()


def test_missed_ticks_are_passed_over_to_the_last():
    trigger, now = Trigger(Cron("@hourly", "UTC")), THURSDAY + timedelta(days=900, minutes=5)
    last = trigger.get_next_fire_time(THURSDAY, now)
    assert last == THURSDAY + timedelta(days=900)
    assert trigger.get_next_fire_time(last, now) == last + timedelta(hours=1)


def test_years_of_missed_ticks_become_one_late_call():
    calls = threading.Semaphore(0)
    with (
        time_machine.travel(THURSDAY - timedelta(seconds=0.3), tick=False) as clock,
        ticking(Cron("0 12 * * *", "UTC"), calls.release),
    ):
        time.sleep(0.1)
        clock.shift(timedelta(days=900, hours=5))
        assert calls.acquire(timeout=20)
        assert not calls.acquire(timeout=0.3)


def test_ticks_during_a_slow_call_become_one_call_after_it():
    calls, gate = threading.Semaphore(0), threading.Event()

    def slow():
        calls.release()
        gate.wait(20)

    with (
        time_machine.travel(THURSDAY - timedelta(seconds=0.05), tick=False) as clock,
        ticking(EACH_SECOND, slow),
    ):
        clock.shift(1)
        assert calls.acquire(timeout=20)
        for _ in range(3):
            clock.shift(1)
            assert not calls.acquire(timeout=0.2)
        gate.set()
        assert calls.acquire(timeout=20)


def test_a_call_that_fails_does_not_end_the_ticking():
    calls = threading.Semaphore(0)

    def fail():
        calls.release()
        raise RuntimeError

    with (
        time_machine.travel(THURSDAY - timedelta(seconds=0.05), tick=False) as clock,
        ticking(EACH_SECOND, fail),
    ):
        for _ in range(2):
            clock.shift(1)
            assert calls.acquire(timeout=20)
