"""What an engine is given: a batch of transfers, and a line to whoever waits for them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from scheduler.domain.backlog import Pair
from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.executor.slices import Json, Outcome, Progress

# The bytes a second that a slice may move just now, or None for no limit.
Share = Callable[[], float | None]


class Task(NamedTuple):
    """A transfer, from the byte that it has reached to `end`. The task with `end == total` completes it."""

    transfer: Transfer
    start: int
    end: int
    total: int
    checkpoint: Json | None = None

    @classmethod
    def of(cls, transfer: Transfer, progress: Progress | None = None) -> "Task":
        """All that is left of it."""
        if progress is None:
            return cls(transfer, 0, transfer.size, transfer.size)
        return cls(transfer, progress.done, progress.total, progress.total, progress.checkpoint)


@dataclass(frozen=True, slots=True)
class Batch:
    """Tasks between two processors that may run side by side. The token is their slice's."""

    token: str
    a: Processor
    b: Processor
    tasks: tuple[Task, ...]
    upcoming: tuple[Pair, ...] = ()  # The pairs that rsync is likely to serve next, which can log in meanwhile.


def _ignore(*news: object) -> None:
    pass


@dataclass(frozen=True, slots=True)
class BatchControl:
    """How an engine is stopped, and tells of each task by its place in the batch. Safe from any thread."""

    stop: threading.Event = field(default_factory=threading.Event)
    report: Callable[[Progress, int], None] = _ignore  # Takes durable progress.
    finish: Callable[[Outcome, int], None] = _ignore  # Takes a final outcome, before the whole batch has ended.
    reached: Callable[[], None] = _ignore  # Says that both ends have answered.
