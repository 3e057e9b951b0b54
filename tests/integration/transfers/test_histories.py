"""Whatever was stored, run, cancelled or changed before, the last copy does just what it was asked."""

import itertools
import os
import random
import shutil

import pytest

NAMES = "a", "b", "c"


class History:
    """It prints its steps, which pytest shows if a test fails."""

    def __init__(self, local, scheduler, seed):
        self.source, self.target, self.scheduler = local.source, local.target, scheduler
        self.chance, self._times = random.Random(seed), itertools.count(10**9, 10)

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

    def copy(self):
        options = {name: True for name in ("archive", "delete", "checksum", "each_file") if self.chance.random() < 0.4}
        print(f"copy {options}")
        self.scheduler.copy("a:", "b:", allow_empty=True, **options)

    def run(self):
        print("run")
        return self.scheduler.run()

    def cancel(self):
        if jobs := self.scheduler.jobs(states=["pending"]):
            print(f"cancel {self.scheduler.cancel(self.chance.choice(jobs).id)}")

    def unfold(self):
        (self.source / "always").touch()
        steps = self.chance.choices([self.change, self.copy, self.run, self.cancel], [9, 4, 2, 0.5], k=18)
        for step in steps:
            step()


def picture(top):
    """Each name with its content or target, its time, and the first name of its inode."""
    firsts, names = {}, {}
    for path in sorted(top.rglob("*")):
        status, name = path.lstat(), str(path.relative_to(top))
        content = os.readlink(path) if path.is_symlink() else path.read_text() if path.is_file() else None
        names[name] = content, status.st_mtime_ns, firsts.setdefault(status.st_ino, name)
    return names


@pytest.fixture(params=range(8))
def history(request, local, opened):
    history = History(local, opened(), request.param)
    history.unfold()
    return history


def test_a_mirror_is_exact(history):
    history.scheduler.copy("a:", "b:", archive=True, delete=True, checksum=True)
    result = history.run()
    assert (result.failed, result.left) == ([], 0)
    assert picture(history.target) == picture(history.source)


def test_a_mirror_that_asks_for_less_than_an_earlier_copy_is_exact_the_second_time(history):
    for _ in range(2):
        history.scheduler.copy("a:", "b:", archive=True, delete=True, each_file=True)
        result = history.run()
    assert (result.failed, result.left) == ([], 0)
    assert picture(history.target) == picture(history.source)


def test_a_plain_copy_deletes_nothing_and_says_so_if_a_file_is_not_there(history):
    before = picture(history.target)
    history.scheduler.copy("a:", "b:")
    result, after = history.run(), picture(history.target)
    assert before.keys() <= after.keys()
    files = [name for name in picture(history.source) if (history.source / name).is_file()]
    wrong = [name for name in files if after.get(name, [None])[0] != (history.source / name).read_text()]
    assert result.failed or result.stranded or not wrong
