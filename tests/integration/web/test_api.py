"""The HTTP API of a real service."""

import json
import os
from contextlib import closing
from urllib.parse import quote

import pytest

from scheduler import Checkup, Copy, Job, Scheduler
from scheduler.executor.runtime.lease import Lease
from scheduler.formats.records import as_json
from scheduler.store.database import Database
from scheduler.work.transfers.ends import copy_of
from tests.support.command import until
from tests.support.databases import locked
from tests.support.services import state
from tests.support.web import READ_TOKEN, TOKEN, serving_http

VIEWS = [
    "/",
    "/runs",
    "/jobs",
    "/hosts",
    "/recurrence?name=nightly",
    "/runs/1",
    "/files/1",
    "/job?id=bad",
    "/job?id=line",
]


def row(name, command="true", **fields):
    return {"id": name, "a": "p", "b": "q", "duration": "1s", "command": command} | fields


def printed(records):
    return json.loads(as_json(records))


def fill(scheduler, tmp_path):
    """With `s3cret` in commands, in output and in errors."""
    for number in range(5):
        (tmp_path / "from" / f"{number}.txt").write_text("text")
    work = [Job(**row("dump", "echo s3cret")), Copy("from", "", "to", ""), Job(**row("gone", "s3cret-program"))]
    scheduler.recur(work, "@yearly", name="nightly")
    scheduler.run_recurrence("nightly")
    scheduler.run([Job(**row("bad", "sh -c 'echo s3cret >&2; exit 3'")), Job(**row("a/b ?#%é"))])


@pytest.fixture
def standby(scheduler):
    """A service that dispatches nothing, as another process holds the lease."""
    with closing(Database(scheduler.settings.database.get_secret_value())) as database:
        assert Lease.acquire(database, 1000)
    with serving_http(scheduler) as api:
        yield api


def test_lists_are_what_the_commands_print_in_pages(scheduler, database_url, tmp_path):
    fill(scheduler, tmp_path)
    (tmp_path / "from" / "new").touch()
    scheduler.run_recurrence("nightly")
    with serving_http(scheduler) as api:
        lists = {
            "jobs?": scheduler.jobs(),
            "jobs?files=false&": scheduler.jobs(files=False),
            "jobs?state=failed&": scheduler.jobs(states=["failed"]),
            "jobs?files=false&run=2&": scheduler.jobs_of_run(2),
            "runs?name=nightly&since=1h&": scheduler.runs(),
            "recurrences?": scheduler.recurrences(),
        }
        for route, records in lists.items():
            for limit in (2, 3):
                pages = list(api.pages(f"/api/{route}limit={limit}"))
                assert [each for page in pages for each in page] == printed(records), (route, limit)
                assert max(map(len, pages)) == min(limit, len(records))
        assert [[(c["files"], c["bytes"]) for c in page] for page in api.pages("/api/copies?limit=1")] == [
            [(5, 20)],
            [(1, 0)],
        ]
        assert api("/api/copies?since=0").json == api("/api/runs?since=0").json == []
        (first,) = api("/api/runs/1/copies").json
        assert [len(page) for page in api.pages(f"/api/files/{first['number']}?limit=3")] == [3, 2]
        for name in ("a/b ?#%é", "to:3.txt"):
            assert [api(f"/api/jobs/{quote(name)}").json] == printed(scheduler.jobs(name))
        assert api("/api/status").json["counts"] == printed(scheduler.status().counts)
        assert api("/api/logs/bad").text == api("/api/logs/bad?tail=true").text == "s3cret\n"
        assert "no job 'none'" in api("/api/jobs/none", status=404).json["detail"]


def test_a_plain_run_keeps_the_tokens_from_its_jobs_too(scheduler, tmp_path, monkeypatch):
    monkeypatch.setenv("BISCHED_TOKEN", TOKEN)
    scheduler.run([Job(a="x", b="y", duration=1, command=f"sh -c 'echo ran$BISCHED_TOKEN > {tmp_path}/proof'")])
    assert ((tmp_path / "proof").read_text(), os.environ["BISCHED_TOKEN"]) == ("ran\n", TOKEN)


def test_a_change_that_its_group_overrules_comes_with_a_warning(scheduler):
    with serving_http(scheduler) as api:
        api("/api/jobs", [row(name, "true", release="1h", job_group="both", weight=9) for name in ("one", "two")])
        answer = api("/api/set", {"ids": ["one"], "weight": 2}).json
    assert answer["ids"] == ["one"]
    assert "Another job of 'both' has a larger weight" in answer["warnings"][0]


def test_a_job_file_is_stored_once_and_runs_without_the_tokens(scheduler, tmp_path):
    jobs = [row("", "sh -c 'echo ran$BISCHED_TOKEN$BISCHED_READ_TOKEN >> proof'", wieght=2)]
    with serving_http(scheduler) as api:
        first, second = api("/api/jobs", jobs).json, api("/api/jobs", jobs).json
        idle = api("/api/jobs", row("idle", None)).json
        until(lambda: state(scheduler, first["stored"][0]) == "done")
    assert (second["stored"], second["skipped"], (tmp_path / "proof").read_text()) == ([], first["stored"], "ran\n")
    assert os.environ["BISCHED_TOKEN"] == TOKEN
    assert "wieght" in first["warnings"][0]
    assert "'idle' has no command" in idle["warnings"][0]


def test_a_key_keeps_a_copy_that_is_done_from_being_added_again(scheduler, database_url, tmp_path):
    (tmp_path / "from/file").touch()
    copy = {"source": "from:", "destination": "to:", "deadline": "1h"}
    with serving_http(scheduler) as api:
        first = api("/api/copies", copy, Idempotency_Key="one").json
        until(lambda: state(scheduler, first["jobs"][0]) == "done")
        assert api("/api/copies", copy, Idempotency_Key="one").json == first
        assert "other work" in api("/api/copies", copy | {"weight": 2}, Idempotency_Key="one", status=400).text
        assert len(api("/api/copies").json) == 1


def test_bad_input_stores_nothing_and_says_why(scheduler, standby):
    for route, body, status, words in [
        ("jobs", [row("good"), row("bad", duration="soon")], 400, "item 2"),
        ("jobs", [row("one", after="absent")], 400, "absent"),
        ("jobs", '[{"a": ', 400, "cut short"),
        ("jobs", "[" * 100_000, 400, "nested too deeply"),
        ("jobs", b"\xff", 400, "UTF-8"),
        ("jobs", [], 400, "no jobs"),
        ("copies", {"source": "from:none", "destination": "to:"}, 400, "none"),
        ("copies", {"source": "from:", "destination": "to:", "deleet": True}, 422, "deleet"),
        ("cancel", {"ids": ["\0"]}, 422, "ids"),
        ("cancel", '{"ids": ["\\ud800"]}', 422, "ids"),
        ("set", '{"ids": ["x"], "weight": NaN}', 422, "weight"),
        ("pause", {"name": "none"}, 400, "no recurrence"),
    ]:
        assert words in standby(f"/api/{route}", body, status=status).json["detail"]
    assert "Content-Type" in standby("/api/cancel", {"ids": ["x"]}, status=422, Content_Type="text/plain").text
    assert scheduler.jobs() == []


def test_a_standby_answers_and_acts(scheduler, standby):
    scheduler.recur([Job(**row("dump"))], "@yearly", name="nightly")
    standby("/api/jobs", [row("one", duration="1h"), {"source": "from:none", "destination": "to:"}])
    assert standby("/api/set", {"ids": ["one"], "weight": 5, "deadline": "10m"}).json["ids"] == ["one"]
    first = standby("/api/queue").json[0]
    assert (first["id"], first["weight"], first["late"]) == ("one", 5, True)
    assert standby("/api/cancel", {"ids": ["one"]}).json == standby("/api/retry", {"ids": ["one"]}).json == ["one"]
    standby("/api/drain", {"names": ["p"]})
    assert [standby("/api/hosts").json[0][name] for name in ("name", "state", "waiting")] == ["p", "drained", 1]
    standby("/api/restore", {"names": ["p"]})
    assert standby("/api/pause", {"name": "nightly", "until": "7d"}).json["paused"]
    assert not standby("/api/resume", {"name": "nightly"}).json["paused"]
    assert [standby("/api/runs", {"name": "nightly"}).json["state"] for _ in "12"] == ["running", "skipped"]
    assert scheduler.status().drained == []


def test_a_stored_line_shows_its_command_and_a_copy_to_many_its_hosts(scheduler, standby):
    line = scheduler.detach(scheduler.job_for(["echo", "two words"], on="p"))
    assert standby(f"/api/commands/{line}").json["command"] == "echo 'two words'"
    scheduler.cancel(line)
    hosts = scheduler.add([copy_of("from:", "to:a", to=["to:b", "to:c"], id="push")]).jobs
    assert [[each["id"] for each in page] for page in standby.pages("/api/queue?limit=2")] == [hosts[:2], hosts[2:]]
    for api in (standby, standby._replace(token=READ_TOKEN)):
        assert api("/api/status").json["copies"][0]["id"] == "push"
        for view in ("/", "/job?id=push"):
            assert [host for host in hosts if f">{host}</a>" in api(view).text] == hosts


def test_the_read_only_token_sees_no_command_or_output_and_nobody_sees_a_password(scheduler, tmp_path):
    fill(scheduler, tmp_path)
    scheduler.recur(checkup := Checkup.of("n[1-4]", command="s3cret-test {a} {b}"), "@yearly", name="fabric")
    scheduler.diagnose(checkup)
    scheduler.diagnose(Checkup.of("m[1-3]", command="sh -c 'echo s3cret; exit 1' {a} {b}"))
    scheduler.detach(scheduler.job_for(["echo", "s3cret"], on="p", id="line"))
    with serving_http(scheduler) as api, Scheduler(scheduler.settings) as other:
        routes = api("/openapi.json").json["paths"]
        names = {"/api/campaigns/{id}": "last"}
        reads = [r.format(id=names.get(r, "bad"), number=1) for r, methods in routes.items() if "get" in methods]
        viewer, barred = api._replace(token=READ_TOKEN), ("/api/logs/bad", "/api/commands/bad", "/api/campaigns/last")
        shown = {path: api(path).text for path in (*reads, *VIEWS, "/diagnoses/last")}
        seen = {path: viewer(path, status=403 * (path in (*barred, "/diagnoses/last"))).text for path in shown}
        for route in (route for route, methods in routes.items() if "post" in methods):
            viewer(route, {"ids": ["bad"]}, status=403)
        assert state(other, "bad") == "failed"
    assert sum("s3cret" in text for text in shown.values()) > 10
    assert [path for path, text in seen.items() if "s3cret" in text or '<form data-post="/api' in text] == []
    assert ("test failed" in shown["/jobs"], "test failed" in seen["/jobs"]) == (True, True)
    assert '"error": "exit status 3"' in seen["/api/jobs/bad"]
    assert [path for path, text in shown.items() if "hunter2" in text] == []


def test_a_long_log_gives_its_tail(scheduler, monkeypatch):
    monkeypatch.setattr("scheduler.web.backend.TAIL_BYTES", 12)
    scheduler.run([Job(**row("long", "seq 100000"))])
    with serving_http(scheduler) as api:
        assert api("/api/logs/long?tail=true").text == "[... 588,883 bytes left out ...]\n9999\n100000\n"
        assert api("/api/logs/long").text.split() == [str(number) for number in range(1, 100_001)]


def test_a_database_that_is_locked_gives_503(scheduler, postgres, monkeypatch):
    monkeypatch.setattr("scheduler.web.backend._PATIENCE", 0.1)
    with Scheduler(scheduler.settings, database=(url := postgres.new_database())) as own, serving_http(own) as api:
        with locked(url):
            assert "is locked" in api("/api/jobs", status=503).json["detail"]
            assert "is locked" in api("/jobs", status=503).text
        assert api("/api/jobs").json == []
