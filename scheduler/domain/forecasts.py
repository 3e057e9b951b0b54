"""When unfinished work is expected to end."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True, slots=True)
class ExpectedEnd:
    """When an unfinished job or copy should be done. A member of a group has the group's deadline."""

    id: str
    job_group: str | None
    expected_at: datetime | None  # None if it waits for a failed job, or for a processor that is drained or away.
    deadline: datetime | None
    late: bool  # Whether it is expected to miss that.


@dataclass(frozen=True, slots=True)
class GroupRecord:
    """A job group, with its members' largest weight and earliest deadline. Cancelled members do not count."""

    id: str
    jobs: int
    jobs_done: int
    jobs_failed: int
    weight: float
    deadline: datetime | None
    expected_at: datetime | None = None
    finished_at: datetime | None = None
    late: bool = False


@dataclass(frozen=True, slots=True)
class Forecast:
    """The expected ends of unfinished work. The lists have late work first, and then what ends soonest."""

    made_at: datetime
    expected_at: datetime | None  # When all that can run is done.
    waiting: int  # Unfinished jobs, of which `jobs` may hold only the first few.
    late: int  # Of those.
    jobs: list[ExpectedEnd]
    groups: list[GroupRecord]
