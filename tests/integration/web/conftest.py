import logging

import pytest

from scheduler import Scheduler, Settings
from tests.support.web import TOKENS


@pytest.fixture(autouse=True)
def _own_surroundings(tmp_path, monkeypatch, caplog, _own_configuration):
    import fastapi  # noqa: F401

    for name, value in (TOKENS | {"XDG_STATE_HOME": str(tmp_path / "state")}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)
    # The command line, run earlier in this process, may have taken the log for itself.
    monkeypatch.setattr(logging.getLogger("scheduler"), "propagate", True)
    monkeypatch.setattr(logging.getLogger("scheduler"), "handlers", [])
    caplog.set_level("DEBUG", "scheduler")


@pytest.fixture
def scheduler(tmp_path, request):
    """On both databases, for a test that asks for `database_url`. The processors `from` and `to` are folders."""
    on_both = "database_url" in request.fixturenames
    database = request.getfixturevalue("database_url") if on_both else str(tmp_path / "bisched.db")
    (tmp_path / "from").mkdir()
    processors = {name: {"url": str(tmp_path / name), "password": "hunter2"} for name in ("from", "to")}
    with Scheduler(Settings(database=database, algorithm="greedy", retries=0, processors=processors)) as opened:
        yield opened
