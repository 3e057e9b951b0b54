"""What the dispatcher asks of the world."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from scheduler.domain.backlog import Changes, LiveJob
from scheduler.domain.jobs import Job
from scheduler.executor.slices import LiveSlice


class Start(NamedTuple):
    """Start a slice."""

    slice: LiveSlice


class Stop(NamedTuple):
    """End a slice as soon as it safely can."""

    token: str
    job: LiveJob
    reason: str
    routine: bool = False  # It only makes way, and loses nothing.


class Suspend(NamedTuple):
    """Make a slice's processes stand still."""

    token: str


class Resume(NamedTuple):
    """Let a suspended slice go on."""

    token: str


class Discard(NamedTuple):
    """Remove what a cancelled job left."""

    job: Job


class JobNotice(NamedTuple):
    """Something about a job that is worth telling the user."""

    event: Literal["done", "failed", "retry", "overdue"]
    job: LiveJob


class ProcessorNotice(NamedTuple):
    """A processor has gone away, or is back."""

    event: Literal["away", "back"]
    processor: str
    reason: str = ""


Instruction = Start | Stop | Suspend | Resume | Discard | JobNotice | ProcessorNotice


@dataclass
class Outbox:
    """What the dispatcher has for its loop: changes to commit, and instructions to carry out after that."""

    changes: Changes = field(default_factory=Changes)
    instructions: list[Instruction] = field(default_factory=list)
