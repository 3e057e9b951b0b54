"""What the dispatch loop, the kinds of work and the launchers expect of one another."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Protocol

from scheduler.domain.errors import SchedulerError
from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor

if TYPE_CHECKING:
    from scheduler.work.transfers.survey import Listing, Query

Json = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Part:
    """The part `[start, end)` of a job's `total` work: bytes of a transfer, slots of anything else.

    The piece with `end == total` completes the job, even if it is empty.
    """

    job: Job
    start: int
    end: int
    total: int
    checkpoint: Json | None = None  # As last reported for this job.


@dataclass(frozen=True, slots=True)
class LiveSlice:
    """One use of a processor pair: a single piece, or several whole small transfers in a row.

    The token is unique, and stored before the task starts, so that a successor can find what survived a crash.
    """

    token: str
    a: Processor
    b: Processor
    pieces: tuple[Part, ...]


@dataclass(frozen=True, slots=True)
class Progress:
    """How far a job has come. A transfer whose source changed may go back, with another total."""

    done: int
    total: int
    checkpoint: Json | None = None


@dataclass(frozen=True, slots=True)
class Outcome:
    """How a piece ended. With no `progress`, an ok piece reached its end, and any other got as far as reported."""

    status: Literal["ok", "stopped", "failed"]
    progress: Progress | None = None
    error: str | None = None  # Stored and shown, so it must hold no secret.
    retry: bool = True  # False if another attempt cannot help.
    result: Json | None = None  # Kept with the job.


@dataclass(frozen=True, slots=True)
class Control:
    """The line between the loop and a running task.

    Once `stop` is set (for a cancellation, a time-out, a shutdown or a better plan) the task ends as soon as it
    safely can, and its unfinished pieces are "stopped". A task of one piece may `report` durable progress as it goes.
    """

    stop: threading.Event = field(default_factory=threading.Event)
    report: Callable[[Progress], None] = lambda progress: None


@dataclass(frozen=True, slots=True)
class Exit:
    """How a program ended. The status is None if it was stopped. Long output keeps its tail."""

    status: int | None
    stdout: str = ""
    stderr: str = ""


class LaunchError(SchedulerError):
    """The program could not be started, or its host was lost: there is no exit status to judge it by."""


class Launcher(Protocol):
    """Runs things where their processors are. Calls block, and come from many threads at once."""

    def execute(
        self,
        processor: Processor,
        words: Sequence[str],
        token: str,
        stop: threading.Event,
        on_output: Callable[[str], None] | None = None,
    ) -> Exit:
        """Runs a program, passing its standard output on as it comes. When this returns, its children are gone too."""

    def transfer(self, task: LiveSlice, control: Control) -> list[Outcome]:
        """Moves the task's bytes, and returns one outcome for each piece."""

    def survey(self, processor: Processor, request: "Query") -> "Listing":
        """Lists a processor's files."""

    def discard(self, job: Job, destination: Processor) -> None:
        """Removes a transfer's partial file."""

    def clear(self, token: str, processors: Sequence[Processor]) -> None:
        """Ends whatever a dead dispatcher left running under the token. Raises LaunchError if it cannot be sure."""

    def renew(self, seconds: float) -> None:
        """Lets running work go on this much longer. Without word by then it must end, as the lease has lapsed."""

    def close(self) -> None: ...


# Does one kind of work, in a thread of its own, and returns one outcome for each piece.
Performer = Callable[[LiveSlice, Control, Launcher], list[Outcome]]
