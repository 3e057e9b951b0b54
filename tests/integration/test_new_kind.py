"""A new kind of work is a class and a line in a table. This one counts, and can stop and go on at any number."""

import threading
from typing import ClassVar

import pytest

from scheduler import InputError, Job, Scheduler, Settings
from scheduler.domain.shapes import Pause, Shape
from scheduler.domain.work import Work
from scheduler.executor.slices import Outcome, Progress
from scheduler.work import KINDS
from scheduler.work.kind import Kind
from tests.support.command import PATIENCE


class Counting(Kind):
    halfway = threading.Event()
    counted: ClassVar = []

    def admit(self, job):
        return Shape(Pause.CHECKPOINT, size=job.work.options["to"])

    def perform(self, slice_, control, context):
        for number in range(slice_.start, slice_.end):
            if number == slice_.total // 2 and not slice_.checkpoint:
                self.halfway.set()
                assert control.stop.wait(PATIENCE)
                return Outcome("stopped", Progress(number, slice_.total, {"paused": True}))
            self.counted.append(number)
        return Outcome("ok", result={"last": number})


def test_a_new_kind_is_stored_planned_paused_and_finished(monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "counting", f"{__name__}:Counting")
    job = Job(id="count", a="p", b="q", duration=1, work=Work("counting", {"to": 10}))
    with Scheduler(Settings(database=str(tmp_path / "db"), algorithm="greedy")) as scheduler:
        scheduler.add([job])
        assert [planned.id for planned in scheduler.plan().jobs] == ["count"]
        threading.Thread(target=lambda: Counting.halfway.wait(PATIENCE) and scheduler.stop(drain=True)).start()
        assert (scheduler.run().left, scheduler.jobs()[0].progress) == (1, 5)
        assert scheduler.run().done == 1
        (record,) = scheduler.jobs()
    assert (record.kind, record.result, Counting.counted) == ("counting", {"last": 9}, list(range(10)))


def test_a_kind_that_nobody_registered_is_refused(tmp_path):
    with Scheduler(database=tmp_path / "db") as scheduler, pytest.raises(InputError, match="not a kind of work"):
        scheduler.add([Job(a="p", b="q", duration=1, work=Work("counting"))])
