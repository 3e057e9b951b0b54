"""Job groups and deadlines in job files, and links in the configuration."""

import json
import logging
from dataclasses import replace
from datetime import UTC, datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from scheduler import InputError, Job, Settings
from scheduler.domain.groups import for_tick
from scheduler.domain.jobs import named
from scheduler.domain.links import crossed, warn_of_unmatched
from scheduler.domain.specs import job_from, job_spec
from scheduler.formats.configuration import load_settings

HEADER = "id,a,b,duration,release,deadline,job_group,after\n"


@pytest.fixture(autouse=True)
def _logged(monkeypatch):
    monkeypatch.setattr(logging.getLogger("scheduler"), "propagate", True)


@pytest.mark.parametrize(
    ("title", "cell", "deadline"),
    [
        ("deadline", "90", 90),
        ("deadline", "0", 0),
        ("Deadline (min)", "1.5", 90),
        ("Finish by", "2h", 7200),
        ("deadline", "at 06:00", time(6)),
        ("Deadline (UTC)", "6 PM", time(18, tzinfo=UTC)),
        ("deadline", "2090-12-31T18:00+01:00", datetime(2090, 12, 31, 17, tzinfo=UTC)),
        ("Deadline (UTC)", "31/12/2090 18:00", datetime(2090, 12, 31, 18, tzinfo=UTC)),
        ("deadline", "n/a", None),
    ],
)
def test_a_deadline_is_written_like_a_release_and_is_stored_as_it_is(read, title, cell, deadline):
    (job,) = read(f"a,b,duration,{title}\np,q,1,{cell}\n")
    assert job.deadline == deadline
    assert job_from(json.loads(json.dumps(job_spec(job)))) == job


@pytest.mark.parametrize("title", ["job_group", "Job Group", "coflow"])
def test_the_titles_of_a_group(read, title):
    assert [job.job_group for job in read(f"a,b,duration,{title}\np,q,1,007\np,q,2,\n")] == ["007", None]


def test_a_command_that_tells_its_ends_needs_no_other_telling_column(read):
    (job,) = read("command,job_group\nrsync -a here/ nas:there/,set\n")
    assert job.job_group == "set"


def test_a_copy_has_a_group_and_a_deadline(read):
    (copy,) = read("source,destination,job_group,deadline\n./a,./b,set,1h\n")
    assert (copy.job_group, copy.deadline) == ("set", 3600)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,p,q,1,,,,\ny,p,q,1,10m,5m,,", "line 3: the deadline is 5 min before the release"),
        ("x,p,q,1,2090-01-02,2090-01-01,,", "line 2: the deadline is 1 d before the release"),
        ("x,p,q,1,2090-01-02,1h,,", "line 2: the deadline is"),
        ("w,p,q,1,,1h,,\nx,p,q,1,,soon,,", "line 3, column 'deadline': 'soon' is not a duration"),
        ("x,p,q,1,,06:00,,", "or 'at 06:00' for the time of day"),
        ("x,p,q,1,,-5,,", "line 2, column 'deadline': -5 is negative"),
        ("w,p,q,1,,,,\nx,p,q,1,,,g,y\ny,p,q,1,,,g,x", "line 3, column 'after': jobs wait for each other in a cycle"),
        ("x,p,q,1,,,g,x", "line 2, column 'after': jobs wait for each other in a cycle: 'x' after 'x'"),
    ],
)
def test_a_bad_row_is_named(refusal, rows, message):
    assert message in refusal(HEADER + rows)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("a,b,duration,group\np,q,1,g", "'group' (rename it if it means 'job_group') is ignored"),
        ("a,b,duration\np,q,10\nq,r,20\nTotal,All,30", "line 4 ('Total') looks like a total"),
        (HEADER + "x,p,q,1,,2020-01-01,,", "the deadline in line 2 has passed"),
        (HEADER + "x,p,q,1,40000d,2090-01-01,,", "the deadline in line 2 is before its release"),
        (HEADER + "x,p,q,1,,1h,g,\ny,p,q,1,2h,,g,", "line 3 is released after the deadline that line 2 gives 'g'"),
    ],
)
def test_a_doubtful_row_is_named(read, caplog, text, warning):
    read(text)
    assert warning in caplog.text


def test_a_processor_may_be_called_total(read, caplog):
    read("a,b,duration\ntotal,q,10\ntotal,r,20\n")
    assert not caplog.text


def test_a_made_up_id_follows_the_group_but_not_the_deadline():
    job = Job(a="p", b="q", duration=1)
    plain, dated, grouped = (
        named([each])[0].id for each in (job, replace(job, deadline=5), replace(job, job_group="g"))
    )
    assert plain == dated != grouped


def test_each_tick_has_its_own_group_and_deadline():
    tick = datetime(2030, 1, 1, 22, tzinfo=ZoneInfo("Asia/Tokyo"))
    morning, relative = (
        for_tick(Job(a="p", b="q", duration=1, job_group="g", deadline=d), tick) for d in ("at 6", "1h")
    )
    assert morning.job_group == "g@20300101T130000Z"
    assert (morning.deadline, relative.deadline) == (tick.replace(day=2, hour=6), tick.replace(hour=23))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('between = ["s[1-6]", "s6,v1"]', "line 2, links.wan.between: 's6' is in both lists"),
        ('between = ["s[1-6]"]', "line 2, links.wan.between: a link has two ends"),
        ('between = ["s1", ""]', "line 2, links.wan.between: one of its lists names no host"),
        ('between = ["s[1-", "v"]', "line 2, links.wan.between: the brackets"),
        ('between = ["s", 5]', "line 2, links.wan.between: it holds something other than names"),
        ("ports = 2", "line 1, links.wan.between: it is missing"),
        ('between = ["s", "v"]\nport = 2', "line 3, links.wan.port: there is no such setting; did you mean 'ports'?"),
        (
            'between = ["s", "v"]\nrate_limits = [{cron = "0 25 * * *", duration = 1, max_rate = 1}]',
            "line 3, .* bad hour",
        ),
        (
            'between = ["s", "v"]\nrate_limits = [{cron = "@daily", duration = 1}]',
            "rate_limits.max_rate: it is missing",
        ),
    ],
)
def test_a_bad_link_is_named(saved, table, message):
    with pytest.raises(InputError, match=message):
        load_settings(Path(saved(f"[links.wan]\n{table}\n", "c.toml")))


def test_a_link_knows_ends_that_need_no_configuration():
    links = Settings(links={"wan": {"between": ["localhost, s[1-2]", ["10.0.0.[1-2]", "s3://vault"]]}}).links
    assert crossed(links, "file:///", "ssh://me@10.0.0.2:2222/")
    assert crossed(links, "s3://vault/", "s1")
    assert crossed(links, "ssh://S1/", "rsync://10.0.0.1:8873/")
    assert not crossed(links, "s1", "ssh://s2/")
    assert not crossed(links, "s1", "s3://s2/")


def test_a_list_that_matches_no_processor_gets_a_warning(caplog):
    links = Settings(links={"wan": {"between": ["s[1-6]", "v[1-6]"]}}).links
    warn_of_unmatched(links, ["s1", "v2"])
    assert not caplog.text
    warn_of_unmatched(links, ["s1", "v02"])
    assert "links.wan.between: the second list (v1, ...) matches no processor" in caplog.text
