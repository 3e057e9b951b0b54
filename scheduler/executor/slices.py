"""A slice as a kind of work sees it: what it is to do, its line to the dispatcher, and how it ended."""

import queue
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from scheduler.domain.errors import SchedulerError
from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor

Json = dict[str, Any]

# What is made for every slice is not frozen, since that would slow dispatch.


@dataclass(slots=True)
class LiveSlice:
    """One use of a pair of processors: the range `[start, end)` of a job's `total` work, in bytes or slots.

    The token is unique, and stored before the slice starts, so that a successor can find what survived a crash.
    """

    token: str
    a: Processor
    b: Processor
    job: Job
    start: int
    end: int
    total: int
    checkpoint: Json | None = None  # As last reported for this job.
    upcoming: tuple[Job, ...] = ()  # If it moves bytes, the next jobs for its ports, which can log in meanwhile.
    sender: str | None = None  # In a broadcast, the id of the job whose host `a` passes its data on.
    max_rate: float | None = None  # The dispatcher changes it while the slice runs. Kinds call `Control.max_rate`.


@dataclass(frozen=True, slots=True)
class Progress:
    """How far a job has come. It may go back, and have another total, as when a copy lists its files."""

    done: int
    total: int
    checkpoint: Json | None = None
    files: int = 0  # Those that are left. The job is not done while there are any.


class RateSample(NamedTuple):
    """What a slice moved, and how long that took without its logins and listings."""

    files: int
    size: int
    seconds: float


@dataclass(slots=True)
class Outcome:
    """How a slice ended. With no `progress`, an ok slice reached its end, and any other got as far as reported."""

    status: Literal["ok", "stopped", "failed", "cancelled"]
    progress: Progress | None = None
    error: str | None = None  # Stored and shown, so it must hold no secret.
    retry: bool = True  # False if another attempt cannot help.
    result: Json | None = None  # Kept with the job, and read by nobody but its kind.
    away: str | None = None  # The processor that could not be reached. Such a failure is not the job's.
    exit_status: int | None = None
    skipped: bool = False  # There was nothing to do, so the time that it took says nothing.
    stalled: bool = False  # What failed got no further, so the failure counts even if other work advanced.
    sample: RateSample | None = None
    wants: Literal["any", "other", "source"] | None = None  # The sender that a stopped slice of a broadcast asks for.


class AwayError(SchedulerError):
    """A processor cannot be reached, and waiting may help. A kind may raise it in place of an outcome."""

    def __init__(self, message: str, processor: str) -> None:
        super().__init__(message, processor)
        self.processor = processor

    def __str__(self) -> str:
        return str(self.args[0])


def _ignore(*news: object) -> None:
    pass


class Suspension:
    """Asks a slice to stand still, and later to go on.

    The slice calls `confirm` whenever it finds `wanted` true and stands still. Each request is then answered once,
    even one that follows the last so soon that the slice never saw the gap between them.
    """

    def __init__(self, on_confirmed: Callable[[], None] = _ignore) -> None:
        self.wanted = False
        self.listeners: list[Callable[[], None]] = []  # Called after each change, so that nobody need poll.
        self._on_confirmed = on_confirmed
        self._owed = queue.SimpleQueue[None]()  # As a semaphore, which is slow to make.

    def want(self, wanted: bool) -> None:
        if wanted:
            self._owed.put(None)
        self.wanted = wanted
        for listener in list(self.listeners):
            listener()

    def confirm(self) -> None:
        with suppress(queue.Empty):
            self._owed.get_nowait()
            self._on_confirmed()


@dataclass(slots=True)
class Control:
    """The line between the dispatcher and a running slice. Its calls are safe from any thread."""

    # Once this is set, the slice ends as soon as it safely can, as "stopped".
    stop: threading.Event = field(default_factory=threading.Event)
    # Takes durable progress.
    report: Callable[[Progress], None] = _ignore
    suspension: Suspension = field(default_factory=Suspension)
    # Says that the processors have answered, so that none that was away need count as such until the slice ends.
    # A connection that was kept, or a client that has sent nothing yet, is no answer.
    reached: Callable[[], None] = _ignore
    # Takes what the slice prints, as it comes.
    output: Callable[[str], None] = _ignore
    # The job's earlier slices from the same start that may have ended well unseen: their tokens, and their ends.
    unconfirmed: Mapping[str, int] = field(default_factory=dict)
    # Its processors that were away when it started. The slice is the try that shows whether they are back.
    away: frozenset[str] = frozenset()
    # The bytes a second that it may move just now, or None for no limit: its share of the caps of its processors and
    # links. Only a job with a size has one. It changes as others start and end, by the time of day, and at a reload.
    max_rate: Callable[[], float | None] = lambda: None
