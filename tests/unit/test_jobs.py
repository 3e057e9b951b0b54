from datetime import datetime

import pytest

from scheduler import InputError, Job
from scheduler.domain.jobs import named
from scheduler.work.commands.kind import fill


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"b": "p"}, "two different processors"),
        ({"a": " "}, "has no name"),
        ({"duration": 0}, "not above zero"),
        ({"duration": "-2"}, "not above zero"),
        ({"duration": float("nan")}, "limit"),
        ({"duration": 1e14}, "limit"),
        ({"weight": 0}, "out of range"),
        ({"release": -1}, "negative"),
        ({"command": "echo 'open"}, "quotes"),
        ({"command": "  "}, "blank"),
        ({"command": "true", "call": print}, "one thing"),
        ({"id": "x" * 601}, "shorten"),
        ({"colour": "red"}, "colour"),
    ],
)
def test_a_bad_job_is_refused_with_its_cause(fields, message):
    with pytest.raises(ValueError, match=message):
        Job(**{"a": "p", "b": "q", "duration": 1} | fields)


@pytest.mark.parametrize(
    ("fields", "splittable"),
    [
        ({}, True),
        ({"preemptible": False}, False),
        ({"command": "work"}, False),
        ({"command": "work {total}"}, False),
        ({"command": "work {start}"}, True),
        ({"command": "work --to={end}"}, True),
        ({"command": "work", "preemptible": True}, True),
        ({"call": print}, False),
    ],
)
def test_a_command_is_split_only_if_it_uses_its_range(fields, splittable):
    assert Job(a="p", b="q", duration=1, **fields).splittable is splittable


def test_times_may_be_text():
    job = Job(a="p", b="q", duration="1h30m", release="00:10:00", timeout="2m")
    assert (job.duration, job.release, job.timeout) == (5400, 600, 120)


def test_a_date_without_a_zone_is_local():
    assert Job(a="p", b="q", duration=1, release=datetime(2030, 1, 1)).release == datetime(2030, 1, 1).astimezone()


def test_made_up_ids_follow_the_content_and_tell_twins_apart():
    one, other = Job(a="p", b="q", duration=1), Job(a="p", b="q", duration=2)
    first = [job.id for job in named([one, one, other])]
    assert len(set(first)) == 3
    assert [job.id for job in named([other, Job(a="p", b="q", duration="1s")])] == [first[2], first[0]]


def test_a_repeated_id_is_refused():
    with pytest.raises(InputError, match="'x' is repeated"):
        named([Job(id="x", a="p", b="q", duration=1)] * 2)


def test_a_value_stays_one_word_and_is_not_filled_again():
    words = fill("""run --id={id} "{a} {b}" '{print $1}' {}""", {"id": "$(x) 'y", "a": "{b}", "b": "\\1"})
    assert words == ["run", "--id=$(x) 'y", "{b} \\1", "{print $1}", "{}"]
