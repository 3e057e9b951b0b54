"""What the database knows of jobs, slices and plans."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from scheduler.domain.plans import Plan


class State(StrEnum):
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
    """One attempt at the part `[start, end)` of a job."""

    job: str
    a: str
    b: str
    start: int
    end: int
    outcome: str  # running, ok, stopped, failed, or lost with its dispatcher.
    started_at: datetime
    ended_at: datetime | None


@dataclass(frozen=True, slots=True)
class PlanRecord:
    number: int
    cause: str
    made_at: datetime
    jobs: int
    cost: float
    lower_bound: float
    status: str


@dataclass(frozen=True, slots=True)
class Activity:
    """A plan whose slot 0 was at `began_at`, and the slices that have run since, some perhaps of jobs added later."""

    plan: Plan
    began_at: datetime
    slices: list[SliceRecord]
