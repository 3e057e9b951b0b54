import os
from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings

from tests.support.command import Command
from tests.support.packages import skipped_line
from tests.support.postgres import postgres_server

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    if line := skipped_line(report.longrepr[2] for report in terminalreporter.stats.get("skipped", ())):
        terminalreporter.write_line(line)


@pytest.fixture(autouse=True)
def _own_configuration(monkeypatch):
    """No test may reach the database of whoever runs it."""
    for name in [name for name in os.environ if name.startswith("BISCHED_")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True, scope="session")
def _own_receipts(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture
def bisched(tmp_path):
    with closing(Command(tmp_path)) as command:
        yield command


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'bisched.db'}"
    return request.getfixturevalue("postgres").new_database()
