"""Links in dispatch: their ports, and the caps that they and processors put on what moves bytes."""

import math
import random
from dataclasses import replace

import pytest

from scheduler import Settings
from scheduler.executor.core.caps import Caps
from scheduler.executor.slices import Progress, RateSample
from tests.support.dispatch import Bench, file, live

MB, GB, HOUR = 10**6, 10**9, 3600
BY_DAY = [{"cron": "0 8 * * *", "duration": "10h", "max_rate": MB, "timezone": "UTC"}]


def wan(**settings):
    return {"wan": {"between": ["p,q,r", "x,y,z"], **settings}}


def rates(bench):
    return {name: each.max_rate and round(each.max_rate / MB, 3) for name, each in bench.slices.items()}


@pytest.mark.parametrize(
    ("link", "started"),
    [({}, ["out", "local"]), ({"duplex": True}, ["out", "back", "local"]), ({"ports": 2}, ["out", "more", "local"])],
)
def test_a_job_that_crosses_takes_a_port_of_the_link(link, started):
    jobs = live("out", "px", 1), live("more", "qy", 2), live("back", "zr", 3), live("local", "st", 4)
    assert Bench(*jobs, links=wan(**link)).turn() == started


def test_an_urgent_job_makes_another_on_the_link_pause():
    bench = Bench(file("bulk", "px", 10 * GB), links=wan())
    assert bench.turn() == ["bulk"]
    assert bench.add(file("urgent", "qy", 10 * GB, weight=100), now=1) == ["stop bulk"]
    assert bench.end("bulk", status="stopped") == ["urgent"]
    assert bench.end("urgent") == ["bulk"]


def test_a_host_that_is_away_does_not_hold_up_its_link():
    bench = Bench(file("urgent", "qy", GB), file("bulk", "px", 100 * GB), links=wan())
    assert bench.turn() == ["urgent"]
    assert bench.end("urgent", status="failed", away="y") == ["bulk"]
    assert bench.turn(2) == ["urgent"]
    bench.dispatcher.reached(bench.slices["urgent"].token, 2)
    assert bench.turn() == ["stop urgent"]
    assert bench.end("urgent", status="stopped") == ["stop bulk"]
    assert bench.end("bulk", status="stopped") == ["urgent"]


def test_what_one_copy_cannot_use_of_a_link_goes_to_the_others():
    jobs = file("slow", "px", GB), file("one", "qy", GB), file("two", "rz", 2 * GB), file("free", "st", GB)
    bench = Bench(*jobs, links=wan(ports=3, max_rate=9 * MB), processors={"p": {"max_rate": MB}})
    bench.turn()
    assert rates(bench) == {"slow": 1, "one": 4, "two": 4, "free": None}
    bench.end("one")
    assert rates(bench) == {"slow": 1, "two": 8, "free": None}


@pytest.mark.parametrize(
    ("urgency", "share"), [({"weight": 10**6}, 10), ({"deadline_at": 10**6}, 10), ({"weight": 1.2}, 6)]
)
def test_urgent_work_has_most_of_a_cap_but_starves_nothing(urgency, share):
    bench = Bench(file("bulk", "px", GB), file("urgent", "qy", GB, **urgency), links=wan(ports=2, max_rate=11 * MB))
    bench.turn()
    assert rates(bench) == {"urgent": share, "bulk": 11 - share}


def test_a_rate_limit_reaches_running_work_and_the_estimates_at_each_boundary():
    job = file("copy", "px", 10**15)
    bench = Bench(job, links=wan(max_rate=10 * MB, rate_limits=BY_DAY))
    for now, rate, until in ((0, 10, 8), (8, 1, 18), (18, 10, 32)):
        bench.dispatcher.plan_begun()
        assert not set(bench.turn(now * HOUR)) - {"copy"}
        assert (rates(bench), bench.dispatcher.next_deadline()) == ({"copy": rate}, until * HOUR)
        assert bench.dispatcher.estimates.left(job) == pytest.approx(10**9 / rate)
        assert bench.dispatcher.plan_wanted == ("rates" if now else None)


def test_a_reload_reaches_running_work():
    bench = Bench(file("copy", "px", GB))
    for processor, rate in (({}, None), ({"max_rate": 2 * MB}, 2), ({"rate_limits": BY_DAY}, 1), ({}, None)):
        bench.dispatcher.reconfigure(Settings(processors={"x": processor}), {}, 9 * HOUR)
        bench.turn(9 * HOUR)
        assert rates(bench) == {"copy": rate}


def test_the_rate_under_a_limit_is_not_taken_for_the_pairs_own():
    bench = Bench(file("day", "px", GB), links=wan(rate_limits=BY_DAY), processors={"p": {"rate": 50 * MB}})
    bench.turn(9 * HOUR)
    bench.end("day", 10 * HOUR, sample=RateSample(1, GB, 1010))
    bench.turn(19 * HOUR)
    assert bench.dispatcher.estimates.rate(("p", "x")) == 50 * MB


def test_a_long_copy_shows_its_rate_before_it_ends():
    bench = Bench(file("long", "px", 100 * GB))
    bench.turn()
    for second in range(3, 9):
        bench.dispatcher.progressed(
            bench.slices["long"].token, Progress((second - 2) * 4 * MB, 100 * GB, files=1), second
        )
    assert bench.dispatcher.changes.rates == {("p", "x"): pytest.approx(4 * MB)}


@pytest.mark.parametrize("seed", range(20))
def test_shares_exceed_no_cap_and_waste_none(seed):
    chance = random.Random(seed)
    capped = lambda: {"max_rate": chance.randint(1, 9) * MB, "duplex": chance.random() < 0.5}  # noqa: E731
    settings = Settings(processors={name: capped() for name in chance.sample("pqrxyz", 3)}, links=wan(**capped()))
    caps, one = Caps(settings), file("", "pp", 1)
    pairs = [chance.choices("pqrxyz", k=2) for _ in range(8)]
    jobs = [replace(one, key=key, a=a, b=b, weight=chance.choice([1, 3, 99])) for key, (a, b) in enumerate(pairs)]
    shares = caps.shares(jobs)

    def use(cap):
        return sum(shares[job.key] for job in jobs if cap in caps.on((job.a, job.b))) / cap.timetable.rate

    for job in jobs:
        fullest = max(map(use, caps.on((job.a, job.b))), default=None)
        assert (job.key not in shares) if fullest is None else math.isclose(fullest, 1) and shares[job.key] > 0
