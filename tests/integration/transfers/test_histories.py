"""Whatever was added, cancelled, drained, failed or killed before: if a run calls its work done, it is done."""

import errno
import itertools
import os
import random
import shutil
import threading

import pytest

from scheduler import Copy, Job
from scheduler.work.transfers.stores.local import LocalVolume
from tests.support.transfers import rsync_changes

NAMES = "a", "b", "c"


class History:
    """It prints its steps, which pytest shows if a test fails."""

    def __init__(self, local, opened, monkeypatch, seed):
        self.source, self.target, self.scheduler, self._other = local.source, local.target, opened(), opened()
        self.chance, self._times, self.verdicts = random.Random(seed), itertools.count(10**9, 10), []
        self._on_write, self._lock, rename = None, threading.Lock(), LocalVolume.rename

        def renaming(*arguments):
            with self._lock:
                action, self._on_write = self._on_write, None
            if action:
                action()
            rename(*arguments)

        monkeypatch.setattr(LocalVolume, "rename", renaming)

    def change(self):
        path = self.source / self.chance.choice(NAMES)
        if path.is_dir() and not path.is_symlink() and self.chance.random() < 0.6:
            path /= self.chance.choice(NAMES)
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        path.unlink(missing_ok=True)
        files = sorted(each for each in self.source.rglob("*") if each.is_file() and not each.is_symlink())
        match sort := self.chance.choice(["file", "file", "folder", "folder", "link", "hard link", "nothing"]):
            case "file":
                path.write_text(str(time := next(self._times)))
                os.utime(path, (time, time))
            case "folder":
                path.mkdir()
            case "link":
                path.symlink_to("nowhere")
            case "hard link" if files:
                path.hardlink_to(self.chance.choice(files))
        print(f"{sort} at {path.relative_to(self.source)}")

    def add(self):
        copy = self._copy()
        print(f"add {copy}")
        self.scheduler.add([copy, self._command()])

    def cancel(self):
        if jobs := self._other.jobs(states=["pending", "running"], files=self.chance.random() < 0.5):
            print(f"cancel {self._other.cancel(self.chance.choice(jobs).id)}")

    def retry(self):
        if jobs := self._other.jobs(states=["failed", "cancelled"]):
            print(f"retry {self._other.retry(self.chance.choice(jobs).id)}")

    def drain(self):
        print(action := self.chance.choice(["drain", "restore", "restore"]))
        getattr(self._other, action)("b")

    def fail(self):
        print("the disk fails")
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    def stop(self):
        print("stop")
        self.scheduler.stop()

    def run(self):
        """Asks for a copy, perhaps with a command, and lets something happen while a file is being written."""
        copy, command = self._copy(), self._command()
        self._on_write = self.chance.choice([None, None, self.cancel, self.drain, self.fail, self.stop])
        print(f"run {copy}")
        self.judge(copy, command)

    def judge(self, copy, command):
        result = self.scheduler.run([copy, command])
        self._on_write = None
        self.verdicts.append(not result.unfinished)
        if not result.unfinished:
            assert (self.source.parent / command.id).exists()
            ends = self.source / copy.source, self.target / copy.destination
            assert rsync_changes(*ends, archive=copy.archive, delete=copy.delete) == []
        return result

    def unfold(self):
        (self.source / "always").mkdir()
        (self.source / "always/there").touch()
        steps = [self.change, self.add, self.run, self.cancel, self.retry, self.drain]
        for step in self.chance.choices(steps, [10, 2, 4, 1, 1, 1], k=24):
            step()

    def _copy(self):
        options = {name: True for name in ("archive", "delete", "checksum", "each_file") if self.chance.random() < 0.5}
        top = self.chance.choice(["", "", "", "always"])
        return Copy("a", top, "b", top, **options)

    def _command(self, works=False):
        name = f"ran-{next(self._times)}"
        command = f"touch {self.source.parent}/{name}" if works or self.chance.random() < 0.9 else "false"
        return Job(id=name, a="a", b="x", duration=1, command=command)


@pytest.mark.parametrize("seed", range(int(os.environ.get("HISTORIES", 8))))
def test_a_run_that_calls_its_work_done_has_done_it(local, opened, monkeypatch, seed):
    history = History(local, opened, monkeypatch, seed)
    history.unfold()
    history.scheduler.restore("b")
    last = Copy("a", "", "b", "", archive=True, delete=True)
    assert history.judge(last, history._command(works=True)).unfinished == {}
    assert not list(local.target.rglob(".bisched-partial"))
