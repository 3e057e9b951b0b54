"""What each attempt printed."""

from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import func, select

from scheduler import InputError, Job
from scheduler.executor.runtime.output import Recordings
from scheduler.store.database import Database
from scheduler.store.outputs import save_output
from scheduler.store.tables import outputs
from tests.support.services import serving


def script(text, **fields):
    return Job(**{"id": "job", "a": "p", "b": "q", "duration": 1, "command": text, "shell": True} | fields)


def printed(scheduler, **options):
    texts = {}
    for number, text in scheduler.logs("job", **options):
        texts[number] = texts.get(number, "") + text
    return texts


def test_each_attempt_keeps_its_own_output_and_exit_status(opened, database_url):
    scheduler = opened(database=database_url)
    scheduler.run([script(r"if [ -e tried ]; then printf 'second \0 é'; else touch tried; echo first >&2; exit 3; fi")])
    assert printed(scheduler) == {1: "first\n", 2: "second \0 é"}
    assert [(each.outcome, each.exit_status, each.last_lines) for each in scheduler.attempts("job")] == [
        ("failed", 3, ["first"]),
        ("ok", 0, ["second \0 é"]),
    ]
    assert scheduler.prune(0).jobs == 1
    with closing(Database(database_url)) as database, database.read() as transaction:
        assert transaction.execute(select(func.count()).select_from(outputs)).scalar() == 0
    with pytest.raises(InputError, match="no job 'job'"):
        printed(scheduler)


def test_a_command_that_times_out_keeps_what_it_printed(opened):
    (scheduler := opened(retries=0)).run([script("echo so far; sleep 600", timeout=2)])
    assert printed(scheduler) == {1: "so far\n"}
    assert "timed out" in scheduler.attempts("job")[0].error


def test_past_the_cap_the_head_and_the_tail_are_kept(opened, database_url):
    (scheduler := opened(database=database_url, max_output="200 kB")).run([script("seq 1000000")])
    whole = "".join(f"{number}\n" for number in range(1, 1_000_001))
    gap = f"\n[... {len(whole) - 200_000:,} bytes left out ...]\n"
    assert printed(scheduler) == {1: whole[:100_000] + gap + whole[-100_000:]}
    assert scheduler.attempts("job")[0].last_lines == whole.split()[-10:]


def test_what_is_kept_does_not_depend_on_when_it_was_saved(opened):
    (scheduler := opened()).run([script("true")])
    with closing(Database("bisched.db")) as database:
        with database.read() as transaction:
            token = transaction.connection.exec_driver_sql("SELECT token FROM slices").scalar()

        @settings(max_examples=60)
        @given(st.integers(0, 20), st.lists(st.text("abc", min_size=1) | st.sampled_from([True, False])))
        def check(half, steps):
            """True saves, and False is a commit in doubt, which goes through though the writer is not told."""
            recordings = Recordings(2 * half)
            with database.write() as transaction:
                transaction.execute(outputs.delete())
                for step in [*steps, True]:
                    if isinstance(step, str):
                        recordings.write(token, step)
                        continue
                    save_output(transaction, recordings.unsaved(at_once=True))
                    if step:
                        recordings.saved()
            whole = "".join(step for step in steps if isinstance(step, str))
            if len(whole) > 2 * half:
                whole = half and f"{whole[:half]}\n[... {len(whole) - 2 * half} bytes left out ...]\n{whole[-half:]}"
            assert printed(scheduler).get(1, "") == (whole or "")

        check()


def test_following_shows_output_as_it_comes_and_ends_with_the_job(opened, tmp_path):
    (scheduler := opened()).add([script("echo one; until [ -e go ]; do sleep 0.05; done; echo two")])
    following = scheduler.logs("job", follow=True)
    with serving(scheduler):
        assert next(following) == (1, "one\n")
        (tmp_path / "go").touch()
        assert list(following) == [(1, "two\n")]


def test_a_flood_is_never_held_beyond_the_cap():
    recordings = Recordings(1000)
    for _ in range(1000):
        recordings.write("token", "x" * 999)
    (flood,) = recordings.unsaved()
    assert [(position, len(data)) for position, data in flood.spans] == [(0, 500), (998_500, 500)]
