"""What the dispatcher asks of the world."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from scheduler.domain.backlog import Changes, LiveJob
from scheduler.domain.jobs import Job
from scheduler.executor.slices import LiveSlice


class Start(NamedTuple):
    slice: LiveSlice


class Stop(NamedTuple):
    token: str
    job: LiveJob  # Its first.
    reason: str
    routine: bool = False  # It only makes way, and loses nothing.


class Suspend(NamedTuple):
    token: str


class Resume(NamedTuple):
    token: str


class Discard(NamedTuple):
    """Remove what a cancelled job left."""

    job: Job


class JobNotice(NamedTuple):
    """Something about a job that is worth telling the user."""

    event: Literal["done", "failed", "retry", "overdue"]
    job: LiveJob


class ProcessorNotice(NamedTuple):
    event: Literal["away", "back"]
    processor: str
    reason: str = ""


Instruction = Start | Stop | Suspend | Resume | Discard | JobNotice | ProcessorNotice


@dataclass
class Outbox:
    changes: Changes = field(default_factory=Changes)
    instructions: list[Instruction] = field(default_factory=list)
