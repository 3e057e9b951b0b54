import pytest

from scheduler import Job
from scheduler.domain.backlog import Changes, SliceRow
from scheduler.domain.shapes import Pause, Shape
from scheduler.store.backlog import save_changes, unfinished_jobs
from scheduler.store.copies import list_copies
from scheduler.store.database import Database
from scheduler.store.jobs import add_jobs, cancel_jobs, retry_jobs


class Folder:
    """Files of 1 MB in one copy, on a clock of its own."""

    def __init__(self, url):
        self.now = 1000
        self.database = Database(url, lambda: self.now)

    def add(self, *names):
        files = [Job(id=name, a="p", b="q", duration=1) for name in names]
        with self.database.write() as transaction:
            add_jobs(transaction, files, lambda job: Shape(Pause.CHECKPOINT, 10**6, bundle="folder"), 1)

    def move(self, seconds, **progress):
        changes, began = Changes(), self.now
        self.now += seconds
        with self.database.write() as transaction:
            for job in unfinished_jobs(transaction):
                if job.id in progress:
                    job.progress = progress[job.id]
                    job.state, job.finished_at = ("done", self.now) if job.progress == job.total else ("pending", None)
                    changes.jobs[job.key] = job
                    changes.slices["", job.key] = SliceRow(str(began), job.key, 0, job.progress, "ok", began, self.now)
            save_changes(transaction, changes)

    def copies(self, since=None):
        with self.database.read() as transaction:
            return list_copies(transaction, since)


@pytest.fixture
def folder(database_url):
    folder = Folder(database_url)
    yield folder
    folder.database.close()


def test_a_copy_shows_its_bytes_rate_and_time_left(folder):
    folder.add("one", "two", "three")
    assert folder.copies()[0].progress_line == "0 of 3 files, 0 B of 3 MB"
    folder.move(3, one=10**6, two=500_000)
    folder.now += 100  # Waiting for its turn does not lower its rate.
    (copy,) = folder.copies()
    assert (copy.id, copy.a, copy.b) == ("folder", "p", "q")
    assert copy.progress_line == "1 of 3 files, 1.5 MB of 3 MB, 500 kB/s, 3 s left"


def test_the_files_of_an_earlier_copy_do_not_count(folder):
    folder.add("old")
    folder.move(2, old=10**6)
    assert folder.copies() == []
    assert [copy.files_done for copy in folder.copies(since=1000)] == [1]
    folder.now += 100
    folder.add("new")
    assert folder.copies()[0].progress_line == "0 of 1 files, 0 B of 1 MB"


def test_a_copy_s_id_cancels_and_retries_its_unfinished_files(folder):
    folder.add("one", "two", "three")
    folder.move(1, one=10**6)
    with folder.database.write() as transaction:
        assert cancel_jobs(transaction, ["folder", "two"]) == ["two", "three"]
        assert unfinished_jobs(transaction) == []
        assert retry_jobs(transaction, ["folder"]) == ["two", "three"]
