import logging
import os
import signal
from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings

from tests.support import packages, tiers
from tests.support.clock import Clock
from tests.support.command import Command
from tests.support.openssh import Sshd
from tests.support.postgres import postgres_server

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--tier", choices=["quick", "oldest", "all"], default="all", help="See tests/support/tiers.py.")


def pytest_configure(config):
    config.pluginmanager.register(packages)  # Hooks in this file would not reach the doctests of scheduler/.
    # `make test &` and nohup start us with signals ignored, which the programs under test would inherit.
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, lambda *_: None)  # Unlike SIG_IGN, a handler is not passed on.


def pytest_collection_modifyitems(config, items):
    items[:] = tiers.select(config.getoption("tier"), items)


@pytest.fixture(autouse=True)
def _own_configuration(monkeypatch):
    """No test may reach the database of whoever runs it."""
    for name in [name for name in os.environ if name.startswith("BISCHED_")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def _own_log_levels():
    """The command sets levels, and some tests call it in their own process."""
    yield
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("scheduler") and (logger := logging.getLogger(name)).level:
            logger.setLevel(logging.NOTSET)


@pytest.fixture(autouse=True, scope="session")
def _own_receipts(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True, scope="session")
def _quick_logins():
    """OpenSSH's default key exchange costs several times as much. The benchmarks keep it."""
    Sshd.defaults = ["KexAlgorithms curve25519-sha256"]


@pytest.fixture
def clock():
    with Clock() as running:
        yield running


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
