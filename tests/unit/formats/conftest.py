import pytest

from scheduler.domain.errors import InputError
from scheduler.formats.jobs import read_jobs


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Saves text or bytes in the current folder, and gives the file's name."""
    monkeypatch.chdir(tmp_path)

    def save(content, name="jobs.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return save


@pytest.fixture
def read(saved):
    return lambda *file: read_jobs(saved(*file))


@pytest.fixture
def refusal(read):
    """The message with which a job file is refused."""

    def refuse(*file):
        with pytest.raises(InputError) as caught:
            read(*file)
        return str(caught.value)

    return refuse
