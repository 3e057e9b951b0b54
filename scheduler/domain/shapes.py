"""What a kind of work says of each of its jobs. The store and the dispatcher know a job by nothing else."""

from collections.abc import Hashable
from enum import StrEnum
from typing import NamedTuple


class Pause(StrEnum):
    """How a job makes way for another."""

    NEVER = "never"
    RANGE = "range"  # Each slice is given a range of the work, and runs to its end.
    CHECKPOINT = "checkpoint"  # A slice can be stopped at any time, and the next goes on from what it reported.
    SUSPEND = "suspend"  # Its one slice can stand still, and go on later.


class Shape(NamedTuple):
    pause: Pause = Pause.NEVER
    # The bytes that it moves, at its pair's rate. A job with no size advances in slots of its duration.
    size: int | None = None
    # Whether it is so brief that it should share a slice with others of its kind and pair.
    shares: bool = False
    # Jobs of one pair with the same name here are planned as one, share slices, and count as done with the last.
    bundle: str | None = None
    # What it brings up to date, such as a file. Adding it again then runs it again, unless it is still unfinished.
    subject: Hashable = None
    # What it does to its subject, and when. One that differs in this replaces an unfinished job, with its progress.
    manner: Hashable = None
    # Whether it runs code in the dispatcher's own process, which it could thus crash.
    in_process: bool = False
