"""Stored groups and deadlines: `set`, expected ends, and the alert."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from scheduler import Copy, InputError, Job, Scheduler, Settings
from scheduler.cli.describing import status_text
from scheduler.replanning import forecast
from tests.support.command import until
from tests.support.services import serving, state

MB, HOUR = 10**6, 3600


def job(name, pair, duration, **fields):
    return Job(id=name, a=pair[0], b=pair[1], duration=duration, command="true", **fields)


def expected(scheduler, unit=HOUR):
    """From now, to the nearest tenth."""
    found = scheduler.forecast()
    ends = {each.id: each.expected_at for each in (*found.jobs, *found.groups)}
    return {name: end and round((end - found.made_at).total_seconds() / unit, 1) for name, end in ends.items()}


def late(scheduler):
    found = scheduler.forecast()
    return [each.id for each in (*found.jobs, *found.groups) if each.late]


@pytest.fixture(params=["simulated", "by load"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(forecast, "MOST_SIMULATED", 100 if request.param == "simulated" else 0)


def test_every_waiting_job_and_group_has_an_expected_end(opened, either_way):
    scheduler = opened(links={"wan": {"between": ["p,q", "x,y"]}})
    members = job("one", "px", "2h", job_group="set"), job("two", "qy", "3h", job_group="set", deadline="4h")
    others = job("short", "py", "1h"), job("next", "st", "1h", after="two"), job("night", "uv", "1h", release="9h")
    scheduler.add([*members, *others, job("stuck", "dd", "2h", deadline="1h"), job("behind", "ee", 1, after="stuck")])
    scheduler.drain("d")
    ends = {"short": 1, "one": 3, "two": 6, "set": 6, "next": 7, "night": 10, "stuck": None, "behind": None}
    assert expected(scheduler) == ends
    assert late(scheduler) == ["two", "stuck", "set"]
    text = status_text(scheduler.status())
    assert "Late: 2 of 7 unfinished" in text
    assert [line.split()[0] for line in text.splitlines() if line.endswith("LATE")] == ["set", "two", "stuck"]


def test_an_expected_end_counts_shared_caps_limits_to_come_and_maintenance(opened, tmp_path):
    soon = datetime.now(UTC) + timedelta(hours=1, seconds=30)
    window = {"cron": f"{soon.minute} {soon.hour} * * *", "duration": "10h", "timezone": "UTC"}
    link = {"between": ["p,q", "x,y"], "ports": 2, "max_rate": 200, "rate_limits": [window | {"max_rate": 50}]}
    processors = {name: {"url": str(tmp_path)} for name in "pqxy"} | {"m": {"maintenance": [window]}}
    scheduler = opened(links={"wan": link}, processors=processors)
    (tmp_path / "data").write_bytes(bytes(200 * HOUR))
    scheduler.add(
        [Copy("p", "data", "x", "1", id="one"), Copy("q", "data", "y", "2", id="two"), job("big", "mm", "2h")]
    )
    assert expected(scheduler) == {"one": 5, "two": 5, "big": 13}


def test_a_copy_has_one_expected_end_however_many_jobs_it_has(opened, tmp_path):
    scheduler = opened(processors={name: {"url": str(tmp_path / name), "rate": 1} for name in ("p", "x1", "x2")})
    (tmp_path / "p").mkdir()
    for name in "ab":
        (tmp_path / "p" / name).write_bytes(bytes(HOUR))
    scheduler.copy("p:", "x1:files", id="files", each_file=True)
    assert expected(scheduler) == {"files": 2}
    scheduler.cancel("files")
    scheduler.copy("p:", "x[1-2]:hosts", id="hosts")
    assert list(expected(scheduler)) == ["hosts"]


def test_an_expected_end_counts_what_has_run_and_keeps_it_first(opened, gate, clock, either_way):
    scheduler = opened(lease="1d")
    with serving(scheduler):
        scheduler.add([gate.job("long", duration="3h")])
        until(lambda: gate.calls, "the start")
        clock.advance(HOUR)
        scheduler.add([job("urgent", "pq", "1h", weight=100)])
        assert expected(scheduler) == {"long": 2, "urgent": 3}


def test_quick_jobs_correct_the_expected_ends_only_of_their_like(opened):
    scheduler = opened()
    scheduler.run([Job(a="p", b="q", duration="1h", call=lambda: None) for _ in range(9)])
    scheduler.add([job("like", "pq", "1h"), job("long", "rs", "30h")])
    assert expected(scheduler) == {"like": 0, "long": 30}


def test_a_group_keeps_the_priority_of_its_done_members_but_a_later_one_of_its_name_does_not(database_url):
    with Scheduler(Settings(database=database_url, algorithm="greedy")) as scheduler:

        def group():
            (found,) = scheduler.forecast().groups
            return found.jobs_done, found.jobs, found.weight, found.deadline is not None

        scheduler.add([job("first", "pq", 1, job_group="set", weight=5, deadline="1h")])
        scheduler.add([job("second", "rs", 1, job_group="set"), job("third", "rs", 1, job_group="set", weight=9)])
        scheduler.cancel("third")
        scheduler.drain("r")
        scheduler.run()
        assert group() == (1, 2, 5, True)
        assert scheduler.set("set", weight=2, deadline="none") == ["second"]
        assert group() == (1, 2, 2, False)
        scheduler.restore("r")
        scheduler.run()
        scheduler.add([job("again", "pq", 1, job_group="set")])
        assert group() == (0, 1, 1, False)


def test_set_changes_the_order_and_interrupts_nothing(opened, gate):
    scheduler = opened()
    with serving(scheduler):
        scheduler.add([gate.job("running")])
        until(lambda: gate.calls, "the start")
        scheduler.add([job("short", "pq", "1h"), job("long", "pq", "9h"), job("longer", "pq", "20h")])
        assert scheduler.set("running", "longer", weight=100) == ["running", "longer"]
        plans = len(scheduler.plans())
        scheduler.set("long", deadline="9h30m")
        until(lambda: len(scheduler.plans()) > plans and not late(scheduler), "a plan")
        gate.open()
        until(lambda: state(scheduler, "short") == "done", "the end")
    assert [each.job for each in scheduler.slices()] == ["running", "long", "longer", "short"]
    assert (gate.calls, gate.stops) == (1, 0)
    assert scheduler.set("short", weight=2) == []


@pytest.mark.parametrize(
    ("ids", "change", "message"),
    [
        (["x", "nobody"], {"weight": 2}, "there is no job or group 'nobody'"),
        (["x"], {}, "there is nothing to set"),
        (["x"], {"weight": 0}, "out of range"),
        (["x"], {"weight": 2, "deadline": "1h"}, "before the release of 'x'"),
        (["x"], {"deadline": "06:00"}, "write 'at 06:00'"),
    ],
)
def test_a_bad_set_changes_nothing(opened, ids, change, message):
    scheduler = opened()
    scheduler.add([job("x", "pq", 1, release="2h")])
    with pytest.raises(InputError, match=message):
        scheduler.set(*ids, **change)
    assert scheduler.jobs()[0].weight == 1


def test_set_warns_if_the_group_overrules_it(opened, caplog):
    scheduler = opened()
    scheduler.add([job("x", "pq", 1, job_group="g", deadline="1h"), job("y", "pq", 1, job_group="g")])
    scheduler.set("y", deadline="2h")
    assert "Another job of 'g' has" in caplog.text


def test_set_warns_of_a_deadline_that_has_passed(opened, caplog):
    scheduler = opened()
    scheduler.add([job("x", "pq", 1)])
    scheduler.set("x", deadline="1h")
    assert "has passed" not in caplog.text
    scheduler.set("x", deadline="2001-01-01T00:00")
    assert "has passed" in caplog.text


def test_cancel_and_retry_take_the_latest_group_of_a_name(opened):
    scheduler = opened()
    scheduler.add([job("old", "pq", 1, job_group="g"), job("other", "pq", 1)])
    assert scheduler.cancel("g") == ["old"]
    scheduler.add([job("x", "pq", 1, job_group="g"), job("y", "rs", 1, job_group="g")])
    assert scheduler.cancel("g") == scheduler.retry("g") == ["x", "y"]


def test_work_that_is_added_again_takes_its_new_weight_or_deadline(opened, tmp_path):
    scheduler = opened()
    (tmp_path / "file").write_text("data")
    for weight, deadline in ((1, None), (500, "1h")):
        scheduler.copy("./file", "./copy", weight=weight, deadline=deadline)
        scheduler.add([job("x", "pq", 1, deadline=deadline)])
    assert [each.weight for each in scheduler.jobs(files=False)] == [500, 1]
    assert all(each.deadline for each in scheduler.forecast().jobs)


def test_a_deadline_may_be_edited_back_and_forth_and_the_job_is_still_the_one_asked_for(opened):
    scheduler = opened()
    for deadline in ("1h", None, "1h", "5h", "1h"):
        scheduler.add([job("x", "pq", 1, deadline=deadline)])
        due = scheduler.forecast().jobs[0].deadline
        assert (due and f"{round((due.timestamp() - time.time()) / 3600)}h") == deadline
    assert scheduler.run([job("x", "pq", 1, deadline="5h")]).unfinished == {}


def test_one_alert_goes_out_for_each_deadline_before_it_is_missed(opened, gate, caplog):
    def alerts():
        return [each.getMessage() for each in caplog.records if getattr(each, "event", "") == "late"]

    scheduler = opened()
    with serving(scheduler):
        scheduler.add([gate.job("running", duration="3h")])
        until(lambda: gate.calls, "the start")
        members = [job(name, "pq", "1h", job_group="set", deadline="3h30m") for name in "xy"]
        scheduler.add([*members, job("safe", "pq", "3h", deadline="20h")])
        until(alerts, "an alert")
        scheduler.set("running", deadline="1h")
        until(lambda: alerts()[1:], "another")
    assert [line.partition(" its")[0] for line in alerts()] == ["The group set will miss", "running will miss"]
    assert alerts()[0].endswith("it is expected to end 1 h 30 min late")


def test_a_miss_that_nobody_foresaw_is_told_too(opened, caplog):
    opened().run([job("x", "pq", 0.01, deadline=0)])
    assert caplog.text.count("its deadline") == 1
