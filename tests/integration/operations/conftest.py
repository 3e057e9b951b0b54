import logging
from contextlib import ExitStack

import pytest

from scheduler import Scheduler, Settings
from tests.support.services import Gate


@pytest.fixture(autouse=True)
def _own_state(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)
    # The command line, run earlier in this process, may have taken the log for itself.
    monkeypatch.setattr(logging.getLogger("scheduler"), "propagate", True)
    monkeypatch.setattr(logging.getLogger("scheduler"), "handlers", [])
    caplog.set_level("INFO", "scheduler")


@pytest.fixture
def opened(tmp_path):
    """Opens a scheduler with the given settings."""
    with ExitStack() as stack:
        defaults = {"database": str(tmp_path / "bisched.db"), "algorithm": "greedy", "backoff": 0}
        yield lambda **settings: stack.enter_context(Scheduler(Settings(**defaults | settings)))


@pytest.fixture
def gate():
    yield (gate := Gate())
    gate.open()
