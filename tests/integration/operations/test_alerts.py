"""`on_failure`, and notifications to a server of the test's own."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from scheduler import Checkup, Job
from scheduler.service import notifier, on_failure
from tests.support.command import PATIENCE, until
from tests.support.postgres import free_port
from tests.support.services import serving, state


class Inbox(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Receiver)
        self.url, self.messages = f"json://user:hunter2@127.0.0.1:{self.server_port}/hook", []
        self.answers = threading.Event()
        self.answers.set()

    @property
    def text(self):
        return "\n".join(message["message"] for message in self.messages)


class _Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.server.answers.wait(PATIENCE)
        self.send_response(200)
        self.end_headers()

    def log_message(self, *details):
        pass


@pytest.fixture
def inbox(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Inbox() as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.answers.set()
        server.shutdown()


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(notifier, "QUIET", 0)
    monkeypatch.setattr(notifier, "LEAST_GAP", 0)


def failing(name, **fields):
    return Job(**{"id": name, "a": "p", "b": "q", "duration": 1, "command": "sh -c 'echo s3cret; exit 3'"} | fields)


@pytest.mark.parametrize(
    "command", ["""sh -c 'echo "$0|$1|$2" >> pages' {id} {b} {error}""", 'echo {id}"|{b}|{error}" >> pages']
)
def test_on_failure_runs_once_for_good_with_values_as_text(opened, tmp_path, command):
    name = "$(touch gotcha) 'x'"
    scheduler = opened(retries=2, on_failure=command)
    jobs = [failing(name), failing("fine", command="true")]
    assert scheduler.run(jobs).failed == scheduler.run(jobs).failed == [name]
    assert (tmp_path / "pages").read_text() == f"{name}|q|exit status 3: s3cret\n"
    assert not (tmp_path / "gotcha").exists()


@pytest.mark.parametrize(
    ("command", "said"), [("no-such-pager", "could not start"), ("false", "exit status 1"), ("sleep 600", "was killed")]
)
def test_a_broken_on_failure_is_logged_and_changes_nothing(opened, caplog, monkeypatch, command, said):
    monkeypatch.setattr(on_failure, "LONGEST_RUN", 0.3 if "sleep" in command else PATIENCE)
    result = opened(retries=0, on_failure=command).run([failing("bad"), failing("good", command="true", duration=9)])
    assert (result.done, result.failed) == (1, ["bad"])
    assert said in caplog.text


def test_a_storm_is_one_message_without_what_the_jobs_printed(opened, inbox, monkeypatch):
    monkeypatch.setattr(notifier, "QUIET", PATIENCE)
    opened(retries=0, notify=[inbox.url]).run([failing(f"job{n}") for n in range(30)])
    (message,) = inbox.messages
    assert message["title"].endswith(": 30 failed")
    assert "job0 failed on p and q: exit status 3\n" in message["message"]
    assert message["message"].endswith("And 10 more.")
    assert "s3cret" not in inbox.text


def test_broken_notifiers_hold_up_neither_the_jobs_nor_a_sound_one_and_stay_secret(opened, inbox, caplog, at_once):
    urls = ["nonsense://hunter2", f"json://user:hunter2@127.0.0.1:{free_port()}", inbox.url]
    inbox.answers.clear()
    with serving(scheduler := opened(retries=0, notify=urls)):
        scheduler.add([failing("bad")])
        until(lambda: inbox.messages and "Could not notify URL 2" in caplog.text)
        scheduler.add([failing("good", command="true")])
        until(lambda: state(scheduler, "good") == "done")
        inbox.answers.set()
    assert "URL 1 of `notify` is not one that Apprise knows" in caplog.text
    assert "hunter2" not in caplog.text


def test_a_recurring_job_that_hangs_is_named_once_as_overdue_and_once_for_its_ticks(
    opened, inbox, gate, caplog, monkeypatch, at_once
):
    monkeypatch.setattr("scheduler.executor.core.running._OVERDUE_SECONDS", 0)
    (scheduler := opened(notify=inbox.url)).recur([gate.job("backup", duration=0.1)], "* * * * * *")
    with serving(scheduler):
        until(lambda: caplog.text.count("left out 1") >= 2 and "twice its estimate" in inbox.text)
    (job,) = scheduler.jobs()
    assert inbox.text.count(f"skips its ticks for work that has not ended: {job.id}") == 1
    assert inbox.text.count(f"{job.id} has run for more than twice") == 1


def test_a_processor_that_is_away(opened, inbox):
    processors = {"p": {"host": f"127.0.0.1:{free_port()}"}}
    opened(launcher="ssh", processors=processors, give_up_after=0, notify=inbox.url).run([failing("job")])
    assert inbox.text == "p cannot be reached, so its jobs wait"


def test_a_diagnosis_that_finds_a_fault(opened, inbox):
    command = """sh -c 'test "$0" != n2 -a "$1" != n2' {a} {b}"""
    opened(notify=inbox.url).diagnose(Checkup.of("n[1-6]", command=command))
    assert len(inbox.messages) == 1
    assert "n2" in inbox.text
