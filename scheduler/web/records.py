"""What the page shows, and the API gives, beyond the records that the commands print."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Generic, Literal, TypeVar

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Page(Generic[T]):
    """A part of a list."""

    items: list[T]
    cursor: str | None = None  # Asks for the next part, if there is one.


@dataclass(frozen=True, slots=True)
class Progress:
    """How far an unfinished job has come."""

    id: str
    a: str
    b: str
    state: str
    weight: float
    share: float  # Of its bytes, or of its estimated time.
    seconds: float  # For which it has run.
    size: int | None  # Bytes, if it moves any.
    rate: float | None  # Bytes a second.
    expected_at: datetime | None
    deadline: datetime | None
    late: bool


@dataclass(frozen=True, slots=True)
class Stretch:
    """An attempt at a job, or one part of an attempt that was suspended."""

    outcome: str
    started_at: datetime
    seconds: float
    error: str | None


@dataclass(frozen=True, slots=True)
class Command:
    """What a job runs, and the jobs that it follows."""

    command: str | None
    command_b: str | None
    after: list[str]


@dataclass(frozen=True, slots=True)
class FileRecord:
    """A file in one run of a copy."""

    id: str
    state: str
    size: int
    error: str | None


@dataclass(frozen=True, slots=True)
class CopyRun:
    """One run of a copy, with the number by which its files are asked for."""

    number: int
    id: str
    source: str
    destination: str
    state: str
    files: int
    bytes: int
    error: str | None


@dataclass(frozen=True, slots=True)
class PairRate:
    """The rate that copies have reached from one processor to another."""

    a: str
    b: str
    rate: float


@dataclass(frozen=True, slots=True)
class Host:
    """A processor's load. Rates are in bytes a second."""

    name: str
    state: Literal["busy", "idle", "drained", "away"]
    ports: int  # Of both directions, if it is duplex.
    in_use: int
    waiting: int  # Pending jobs.
    busy: float  # The share of its ports' time that was used lately.
    sending: float
    receiving: float
    reason: str | None = None  # Why it is away.
    rates: list[PairRate] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class HostVerdict:
    """What a diagnosis says of a host."""

    name: str
    verdict: str
    evidence: str
    note: str  # Its speed, with the unit.
    shares: list[float]  # Of the usual speed, in each of the latest campaigns with the same test.
