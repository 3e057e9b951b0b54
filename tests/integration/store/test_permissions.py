"""Who may use an SQLite database and the files beside it."""

import os
import stat
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from scheduler.store.database import Database
from scheduler.store.heartbeat import write_heartbeat
from tests.support.packages import require

OWNER, OTHER, TEAM = 61001, 61002, 61000
ADD = "scheduler.add([Job(a='p', b='q', duration=1)]); "
COUNT = "print(scheduler.status().counts['pending'], flush=True); "


def modes(folder):
    return {path.name: stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("folder", "umask", "mode"), [(0o755, 0o022, 0o600), (0o775, 0, 0o600), (0o2775, 0o022, 0o640), (0o2775, 0, 0o660)]
)
def test_a_new_database_and_its_companions_are_closed_to_others(tmp_path, request, folder, umask, mode):
    tmp_path.chmod(folder)
    before = os.umask(umask)
    request.addfinalizer(lambda: os.umask(before))
    with closing(Database(str(tmp_path / "db"))) as database:
        write_heartbeat(database, 1, 1, locked=False)
        assert modes(tmp_path) == dict.fromkeys(["db", "db-wal", "db-shm", "db-pulse"], mode)


def test_an_existing_database_keeps_its_mode(tmp_path):
    Database(str(tmp_path / "db")).close()
    (tmp_path / "db").chmod(0o664)
    with closing(Database(str(tmp_path / "db"))) as database:
        write_heartbeat(database, 1, 1, locked=False)
        assert set(modes(tmp_path).values()) == {0o664}


@pytest.fixture
def shared():
    """A database of OWNER and TEAM, in a folder that everyone can write to."""
    if os.geteuid():
        pytest.skip("only root can act as two accounts")
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o1777)
        Database(f"{folder}/db").close()
        os.chown(f"{folder}/db", OWNER, TEAM)
        yield Path(folder, "db")


def start(account, file, code):
    """The account may read every file, as Python may lie in root's home. It gains no right to write."""
    identity = [f"--reuid={account}", f"--regid={account}", f"--groups={TEAM}"]
    reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    program = f"from scheduler import *\nwith Scheduler(Settings(), database='{file}') as scheduler: {code}"
    words = [require("setpriv"), *identity, *reading, sys.executable, "-c", program]
    return subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def run(account, file, code):
    return start(account, file, code).communicate("")[0]


@pytest.mark.slow
@pytest.mark.parametrize("mode", [0o644, 0o660], ids=oct)
def test_the_owner_goes_on_during_and_after_another_accounts_look(shared, mode):
    shared.chmod(mode)
    with start(OTHER, shared, COUNT + "input(); " + COUNT) as looking:
        assert looking.stdout.readline() == "0\n"
        with start(OWNER, shared, ADD + COUNT + "input()") as owner:
            assert owner.stdout.readline() == "1\n"
            assert looking.communicate("\n")[0] == "1\n"
            assert owner.communicate("\n")[0] == ""
    assert run(OWNER, shared, "scheduler.drain('p'); " + COUNT) == "1\n"


@pytest.mark.slow
def test_files_that_an_earlier_release_left_are_named_and_the_next_look_removes_them(shared):
    shared.chmod(0o644)
    for suffix in ("-wal", "-shm"):
        Path(f"{shared}{suffix}").touch(0o644)
        os.chown(f"{shared}{suffix}", OTHER, OTHER)
    assert "Another account has left its -wal and -shm files" in run(OWNER, shared, ADD)
    assert run(OTHER, shared, COUNT) == "0\n"
    assert run(OWNER, shared, ADD + COUNT) == "1\n"
