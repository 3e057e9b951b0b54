from datetime import UTC, datetime

import pytest

from scheduler import InputError, Job
from scheduler.domain.commands import fill
from scheduler.domain.jobs import named
from scheduler.domain.work import Transfer, Work


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"after": [None]}, "other than an id"),
        ({"command": "true", "command_b": "serve", "ready": "port:http"}, "names no port"),
        ({"command_b": "serve"}, "a command too"),
        ({"command": "true", "ready": "up"}, "give the job a command_b"),
        ({"command": "true", "command_b": "echo 'open"}, "quotes"),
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


@pytest.mark.parametrize(("given", "ids"), [("dump", ("dump",)), (["y", 7, "y"], ("y", "7")), (None, ())])
def test_after_takes_one_id_or_several(given, ids):
    assert Job(a="p", b="q", duration=1, after=given).after == ids


def test_made_up_ids_are_those_that_databases_hold():
    jobs = [
        Job(a="p", b="q", duration=1),
        Job(a="p", b="é", duration=1.5, weight=2, command="echo 'é'", release=datetime(2030, 1, 1, tzinfo=UTC)),
        Job(a="p", b="q", duration=1, call="m:f", release=2),
        Job(a="p", b="q", duration=1, transfer=Transfer("é", "y", 3)),
    ]
    assert [job.id for job in named(jobs)] == ["p-q-2485a62e", "p-é-a22dbac9", "p-q-66e48948", "p-q-36cb4378"]


def test_made_up_ids_differ_wherever_the_work_does():
    extras = [{}, {"after": "x"}, {"after": "y"}, {"shell": True}, {"retries": 0}, {"command_b": "s"}]
    variants = [{"command": "c"} | extra for extra in (*extras, {"command_b": "s", "ready": "up"})]
    variants += [{"work": Work("k", {"n": n})} for n in (1, 2)]
    variants += [{"transfer": Transfer("x", "y", 3, route=route)} for route in (None, "relay")]
    assert len({named([Job(a="p", b="q", duration=1, **fields)])[0].id for fields in variants}) == len(variants)
