"""What the database knows of jobs, slices and plans."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any

from scheduler.domain.copies import CopyRecord
from scheduler.domain.forecasts import Forecast, GroupRecord
from scheduler.domain.plans import Plan, PortCapacity


class State(StrEnum):
    """The state of a stored job."""

    PENDING = "pending"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


UNFINISHED = (State.PENDING, State.RUNNING)


@dataclass(frozen=True, slots=True)
class JobRecord:
    """A stored job. `progress` and `total` count bytes for a transfer, and slots for any other job."""

    id: str
    a: str
    b: str
    state: State
    kind: str
    duration: float
    weight: float
    progress: int
    total: int
    failures: int
    error: str | None
    result: dict[str, Any] | None
    added_at: datetime
    release_at: datetime
    finished_at: datetime | None


@dataclass(frozen=True, slots=True)
class SliceRecord:
    """One stretch of work on the part `[start, end)` of a job."""

    job: str
    a: str
    b: str
    start: int
    end: int
    outcome: str  # running, suspended, paused (and continued since), ok, stopped, failed, test failed, away or lost.
    started_at: datetime
    ended_at: datetime | None


@dataclass(frozen=True, slots=True)
class Attempt:
    """A slice of one job from its start to its end, however often it was suspended. They are numbered from 1."""

    number: int
    start: int
    end: int
    outcome: str
    started_at: datetime
    ended_at: datetime | None
    exit_status: int | None = None
    error: str | None = None
    last_lines: list[str] = field(default_factory=list)
    suspended: float = 0  # Seconds between its start and its end in which it stood still.


@dataclass(frozen=True, slots=True)
class PlanRecord:
    """The figures of a stored plan."""

    number: int
    cause: str
    made_at: datetime
    jobs: int
    cost: float
    lower_bound: float
    status: str


@dataclass(frozen=True, slots=True)
class Activity:
    """The slices that have run since `began_at`, and the latest plan."""

    plan: Plan
    began_at: datetime
    slices: list[SliceRecord]
    finished: dict[str, datetime]  # When each job that has been done since was done.
    attempts: dict[str, list[Attempt]] = field(default_factory=dict)  # Of the first few jobs, failures first.
    copies: list[CopyRecord] = field(default_factory=list)
    rooms: dict[str, PortCapacity] = field(default_factory=dict)
    plan_delay: float = 0  # Seconds from `began_at` to the plan's slot 0, if earlier work is shown too.
    groups: list[GroupRecord] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Added:
    """The ids of the jobs that were stored, and of those that were there already. A copy is given as its files."""

    stored: list[str]
    skipped: list[str]
    unchanged: int = 0  # Files that need no transfer.
    jobs: list[str] = field(default_factory=list, compare=False)  # As `stored`, but with a copy once, by its own id.


@dataclass(frozen=True, slots=True)
class Pruned:
    """How much `prune` has deleted."""

    jobs: int
    plans: int
    campaigns: int


@dataclass(frozen=True, slots=True)
class AwayProcessor:
    """A processor that cannot be reached, and how many jobs wait for it."""

    name: str
    since: datetime
    reason: str
    jobs: int


@dataclass(frozen=True, slots=True)
class PortsInUse:
    """How many of a processor's ports are busy. A duplex one has `ports` in each direction."""

    processor: str
    in_use: int
    ports: int
    duplex: bool


@dataclass(frozen=True, slots=True)
class Overview:
    """The state of a database. The lists of jobs hold only the first few."""

    counts: dict[State, int]
    dispatcher: str | None
    running: list[JobRecord]
    failed: list[JobRecord]
    drained: list[str]
    plan: PlanRecord | None
    longest_wait: float
    away: list[AwayProcessor] = field(default_factory=list)
    suspended: list[str] = field(default_factory=list)  # The ids of all such jobs. They count as pending.
    stranded: dict[str, str] = field(default_factory=dict)  # All that wait for a user, each with the job it follows.
    ports: list[PortsInUse] = field(default_factory=list)
    locked: bool = False  # Whether something holds the database's lock, so that nothing can start.
    copies: list[CopyRecord] = field(default_factory=list)  # The first few, those that are running first.
    copying: list[str] = field(default_factory=list)  # The jobs in `running` that `copies` describes.
    stale: dict[str, datetime] = field(default_factory=dict)  # Recurrences, each with when its good runs ceased.
    link_ports: list[PortsInUse] = field(default_factory=list)  # As `ports`, with a link's name as the `processor`.
    forecast: Forecast | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class RunResult:
    """How many jobs a run finished, how many it left, and the ids of those that failed.

    A run that was given jobs tells only of those, except in `done`. A copy counts as its files.
    """

    done: int
    failed: list[str]
    left: int
    interrupted: bool = False
    away: list[str] = field(default_factory=list)  # The processors that it gave up on.
    stranded: dict[str, str] = field(default_factory=dict)  # Jobs left behind a failure, each with the job it follows.
    already_done: int = field(default=0, compare=False)  # Given jobs that were done before it began.
    done_elsewhere: int = field(default=0, compare=False)  # Other jobs that another dispatcher finished meanwhile.
    done_besides: int = field(default=0, compare=False)  # Those of `done` that it was not given.
    # Each job that was asked for and is not done, with the reason. A copy is here once, under its own id.
    unfinished: dict[str, str] = field(default_factory=dict, compare=False)
    copies: list[CopyRecord] = field(default_factory=list, compare=False)  # Those that were given.
    warnings: list[str] = field(default_factory=list, compare=False)  # Theirs, if another dispatcher ran them.
