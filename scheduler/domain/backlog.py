"""What passes between the store and the dispatcher: unfinished jobs one way, and changes the other."""

import json
import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from scheduler.domain.jobs import Job
from scheduler.domain.specs import job_from
from scheduler.domain.work import ATTACHED

Pair = tuple[str, str]

TICK_STAMP = "@%Y%m%dT%H%M%SZ"  # Ends the id of a job that a recurrence added.
UNDER_WAY = ("running", "suspended")  # The outcomes of a slice whose processes may exist.

_STAMPED = re.compile(r"(.*)@\d{8}T\d{6}Z", re.DOTALL)


def unstamped(name: str) -> str | None:
    """The id that a recurring job has in its recurrence, or None for any other job."""
    found = _STAMPED.fullmatch(name)
    return found[1] if found else None


@dataclass(slots=True, eq=False)
class LiveJob:
    """A row of `jobs` in the dispatcher's hands. `spec`, `checkpoint` and `result` stay as JSON until needed."""

    key: int
    id: str
    a: str
    b: str
    kind: str
    spec: str
    duration: float
    total: int
    unit: Literal["slots", "bytes"] = "slots"
    pause: str = "never"  # These four are its kind's `Shape`.
    files: int = 0  # Those that are left.
    target: str | None = None
    in_process: bool = False
    weight: float = 1
    timeout: float | None = None
    retries: int | None = None
    after: tuple[str, ...] = ()
    origin: str | None = None
    broadcast: str | None = None
    added_at: float = 0
    release_at: float = 0
    state: str = "pending"
    progress: int = 0
    checkpoint: str | None = None
    spent: float = 0  # Seconds in slices that ended well.
    failures: int = 0
    losses: int = 0  # Dispatchers in a row that died while it ran.
    retry_at: float = 0
    error: str | None = None
    result: str | None = None
    finished_at: float | None = None
    job_group: str | None = None
    deadline_at: float | None = None  # For a member of a group, the dispatcher makes this and `weight` the group's.

    @property
    def is_attached(self) -> bool:
        """Whether a waiting `exec` runs it, so that it outlives its dispatcher."""
        return self.kind == ATTACHED

    def job(self) -> Job:
        return job_from(json.loads(self.spec))


class GroupPriority(NamedTuple):
    """The largest weight and the earliest deadline of a group's members, finished ones too."""

    weight: float
    deadline_at: float | None


class SliceRow(NamedTuple):
    """A row of `slices`. A slice that was suspended has one for each stretch, with ".1", ".2" after its token."""

    token: str
    job: int
    first: int
    last: int
    outcome: str
    started_at: float
    ended_at: float | None = None
    exit_status: int | None = None
    error: str | None = None


class Absence(NamedTuple):
    """Since when, and why, a processor cannot be reached."""

    since: float
    reason: str


@dataclass
class Changes:
    """What is not yet in the database. Writing it twice does no harm, so a commit in doubt is simply repeated."""

    jobs: dict[int, LiveJob] = field(default_factory=dict)
    slices: dict[tuple[str, int], SliceRow] = field(default_factory=dict)
    rates: dict[Pair, float] = field(default_factory=dict)
    durations: dict[tuple[str, str], float] = field(default_factory=dict)  # By recurrence and unstamped id.
    away: dict[str, Absence | None] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)  # Tokens of a predecessor's slices, now known to have ended.


class Orphan(NamedTuple):
    """A slice whose dispatcher died. It may still be running."""

    token: str
    job: Job  # Its first.
    cancelled: list[Job]  # Those of its jobs that were cancelled since, and may have left something behind.
    rows: list[SliceRow]  # Several only if an earlier release left it.

    @property
    def keys(self) -> set[int]:
        return {row.job for row in self.rows}

    @property
    def mark(self) -> str:
        """The token that its processes were started under."""
        return self.token.partition(".")[0]
