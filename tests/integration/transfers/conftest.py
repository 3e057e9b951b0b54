import pytest

from scheduler import Scheduler, Settings
from scheduler.domain.processors import Processor
from tests.support.transfers import Pair


@pytest.fixture
def server(tmp_path, monkeypatch):
    from tests.support.sftp import sftp_server  # It needs an extra.

    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    with sftp_server(tmp_path / "keys") as server:
        yield server


@pytest.fixture
def connect(request, tmp_path):
    def connect(way):
        roots = tmp_path / "source", tmp_path / "target"
        ends = []
        for name, root, remote in zip("ab", roots, (way == "download", way == "upload"), strict=True):
            root.mkdir()
            local = Processor(name=name, url=str(root))
            ends.append(request.getfixturevalue("server").processor(name, root) if remote else local)
        pairs.append(Pair(*roots, *ends))
        return pairs[-1]

    pairs = []
    yield connect
    for pair in pairs:
        pair.close()


@pytest.fixture(params=["local", "upload", "download"])
def pair(request, connect):
    return connect(request.param)


@pytest.fixture(params=["upload", "download"])
def remote(request, connect):
    return connect(request.param)


@pytest.fixture
def local(connect):
    return connect("local")


@pytest.fixture
def upload(connect):
    return connect("upload")


@pytest.fixture
def opened(local, tmp_path):
    def opened():
        settings = Settings(processors={"a": local.a, "b": local.b}, retries=0, route="relay")
        schedulers.append(Scheduler(settings, database=tmp_path / "jobs.db"))
        return schedulers[-1]

    schedulers = []
    yield opened
    for scheduler in schedulers:
        scheduler.close()
