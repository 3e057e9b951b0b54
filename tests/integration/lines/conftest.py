from concurrent.futures import ThreadPoolExecutor

import pytest

from scheduler import Scheduler, Settings
from tests.support.openssh import Sshd
from tests.support.packages import require


@pytest.fixture(scope="module")
def ssh(tmp_path_factory):
    require("rsync")
    with Sshd(tmp_path_factory.mktemp("ssh") / "host", sftp=None, config=["MaxStartups 100"]) as server:
        yield server


@pytest.fixture
def threads():
    with ThreadPoolExecutor(32) as pool:
        yield pool


@pytest.fixture
def opened(tmp_path, monkeypatch, threads):
    """Gives a new Scheduler on the test's database at each call, as each `exec` has its own.

    All are stopped before the threads are awaited.
    """
    monkeypatch.chdir(tmp_path)
    made = []

    def open_one(database=tmp_path / "bisched.db", **settings):
        made.append(Scheduler(Settings(**settings), database=database))
        return made[-1]

    yield open_one
    for scheduler in made:
        scheduler.stop()
        scheduler.close()
