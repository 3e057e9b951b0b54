"""Fixtures that set up each launcher on real parts. A conftest.py imports them."""

import json
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from scheduler.domain.settings import Settings
from scheduler.launchers import open_launcher
from tests.support.dask import Cluster
from tests.support.openssh import Sshd
from tests.support.programs import Family

NAMES = ("alpha", "beta")

_DISPATCHER = """
import signal, sys, threading
from concurrent.futures import ThreadPoolExecutor, wait
from scheduler.domain.settings import Settings
from scheduler.executor.slices import Suspension
from scheduler.launchers import open_launcher
from scheduler.launchers.launcher import ProcessIO
settings = Settings.model_validate_json(sys.argv[1])
launcher = open_launcher(settings)
launcher.renew(settings.lease)
alpha = settings.processor("alpha")
io = ProcessIO(suspension=Suspension(lambda: print("still", flush=True)), receipt=True)
signal.signal(signal.SIGUSR1, lambda *_: io.suspension.want(True))
running = ThreadPoolExecutor().submit(launcher.execute, alpha, sys.argv[3:], sys.argv[2], threading.Event(), io)
while not wait([running], 0.1).done:
    launcher.renew(settings.lease)
print(running.result().status)
"""


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("dask"), NAMES) as running:
        yield running


@pytest.fixture
def server(tmp_path_factory):
    with Sshd(tmp_path_factory.mktemp("ssh")) as running:
        yield running


@pytest.fixture(params=["local", "ssh", "dask"])
def settings(request):
    if request.param == "ssh":
        return over_ssh(request.getfixturevalue("server"))
    if request.param == "dask":
        return on_dask(request.getfixturevalue("cluster"))
    return Settings()


def over_ssh(server, **changes):
    processors = {name: {"host": server.host} for name in NAMES}
    return Settings(launcher="ssh", ssh=server.settings(**changes), processors=processors)


def on_dask(cluster, **changes):
    return Settings(launcher="dask", dask=cluster.settings(**changes))


@pytest.fixture
def launch(threads):
    """Opens launchers. They close before `threads` is joined, which ends whatever a failed test left."""
    with ExitStack() as stack:
        yield lambda settings: stack.enter_context(closing(open_launcher(settings)))


@pytest.fixture
def threads():
    with ThreadPoolExecutor(32) as pool:
        yield pool


@pytest.fixture
def token():
    return uuid.uuid4().hex


@pytest.fixture
def stop():
    return threading.Event()


@pytest.fixture
def family(tmp_path):
    made = Family(tmp_path / "family")
    yield made
    made.bury()


@pytest.fixture
def dispatcher():
    """Starts a process that runs one program on alpha. It keeps renewing its lease, and prints the status.

    On USR1 it suspends the program, and prints "still".
    """
    with ExitStack() as stack:

        def start(settings, token, words):
            command = [sys.executable, "-c", _DISPATCHER, settings.model_dump_json(exclude={"database"}), token, *words]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def configure(bisched, settings):
    """Writes the command's configuration. Nothing is retried."""
    lines = [f'launcher = "{settings.launcher}"', "retries = 0"]
    tables = {name: getattr(settings, name).model_dump(mode="json", exclude_none=True) for name in ("ssh", "dask")}
    tables |= {f"processors.{name}": {"host": each.host} for name, each in settings.processors.items()}
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    bisched.write("bisched.toml", "\n".join(lines))
