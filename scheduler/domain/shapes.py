"""What a kind of work says of each of its jobs. The store and the dispatcher know a job by nothing else."""

from enum import IntEnum, StrEnum
from typing import NamedTuple


class Pause(StrEnum):
    """How a job makes way for another."""

    NEVER = "never"
    RANGE = "range"  # Each slice is given a range of the work, and runs to its end.
    CHECKPOINT = "checkpoint"  # A slice can be stopped at any time, and the next goes on from what it reported.
    SUSPEND = "suspend"  # Its one slice can stand still, and go on later.


class Inquiry(IntEnum):
    """The ways to find the size of a job that was stored with a guess, from the cheapest."""

    RECORDS = 0  # What the database knows.
    SOURCE = 1  # All that its source holds. That is only an upper limit.
    DRY_RUN = 2


class Size(NamedTuple):
    """What a job that was stored with a guess is found to have before it."""

    size: int
    files: int


class Shape(NamedTuple):
    """How a job runs, as far as scheduling is concerned."""

    pause: Pause = Pause.NEVER
    # The bytes that it moves, at its pair's rate. A job with no size advances in slots of its duration.
    size: int | None = None
    # The files that it has to handle, each of which takes a moment however small it is.
    files: int = 0
    # The path on processor `b` that it brings up to date. Jobs whose targets overlap take turns, and adding such a
    # job again runs it again.
    target: str | None = None
    # The id of the job that it is a part of. To cancel, retry or wait for that job includes this one.
    parent: str | None = None
    # Whether it runs code in the dispatcher's own process, which it could thus crash.
    in_process: bool = False
    # The copy to many hosts that it is one of. Its `a` may be replaced by a host that has its data.
    broadcast: str | None = None
