"""Schemathesis on every route, with a fixed seed.

Its made-up commands and hosts must come to nothing. So there is no dispatcher, no copy is listed, no program can
start, and the test fails if anything opens a connection.
"""

import os
import socket
import subprocess
from contextlib import closing

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from scheduler import Copy, Job
from scheduler.service.service import Service
from scheduler.web.backend import Backend
from scheduler.web.tokens import Tokens
from scheduler.work.kinds import Kinds
from scheduler.work.transfers.estimates import Request
from tests.support.web import TOKEN

EXAMPLES = int(os.environ.get("API_EXAMPLES", 12))  # For each route, valid ones and others.


@pytest.fixture
def app(scheduler, database_url, tmp_path, monkeypatch):
    from scheduler.web.app import create_app

    (tmp_path / "from/file").touch()
    work = [Job(id="0", a="0", b="q", duration=1, command="false"), Copy("from", "", "to", "")]
    scheduler.recur(work, "@yearly", name="0")
    scheduler.run_recurrence("0")
    scheduler.add(work[:1])

    def missing(*arguments):
        raise FileNotFoundError(2, "No such file or directory")

    def forbidden(*arguments, **options):
        pytest.fail(f"a request reached out: {arguments}")

    monkeypatch.setattr("scheduler.work.transfers.estimates._listed", lambda copies, *_: list(map(Request, copies)))
    monkeypatch.setattr("scheduler.launchers.ssh.lookup.is_alias", lambda name: False)
    monkeypatch.setattr(subprocess.Popen, "_execute_child", missing)
    monkeypatch.setattr(socket.socket, "connect", forbidden)
    monkeypatch.setattr(socket, "getaddrinfo", forbidden)
    with closing(Service(scheduler._database, scheduler.settings, Kinds(), lambda: scheduler.settings)) as service:
        yield create_app(Backend(scheduler, service), Tokens.load())


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)  # It refuses more than SQLite does.
def test_no_request_gives_a_500_and_each_answer_is_as_described(app):
    import schemathesis
    from schemathesis import GenerationMode, checks

    schema = schemathesis.openapi.from_asgi("/openapi.json", app, headers={"Host": "localhost"})
    checks.load_all_checks()
    wanted = [checks.not_a_server_error, checks.status_code_conformance, checks.response_schema_conformance]
    operations, statuses = [found.ok() for found in schema.get_all_operations()], set()
    for operation in operations:

        @settings(max_examples=EXAMPLES, phases=[Phase.generate])
        @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode]))
        def ask(case):
            answer = case.call(headers={"Authorization": f"Bearer {TOKEN}", "Host": "localhost"})
            case.validate_response(answer, checks=wanted)
            statuses.add(answer.status_code)

        ask()
    assert len(operations) > 25
    assert statuses >= {200, 400, 404, 422}
