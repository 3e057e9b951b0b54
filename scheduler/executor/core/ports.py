"""The ports of processors and links, and the slices that hold them."""

import math
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Literal

from scheduler.domain.backlog import LiveJob
from scheduler.domain.links import LinkSide, crossed
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Pause
from scheduler.executor.slices import LiveSlice

# Dispatchers that must have died under a job before it is a suspect. One that runs in their process is so at once.
_LOSSES_OF_A_SUSPECT = 3


@dataclass(slots=True, eq=False)
class Side:
    """The ports of a processor or a link, or those of one direction if it is duplex."""

    ports: int
    # Those that are neither held, nor kept for a job while others pause for it. It may be negative.
    free: int = field(init=False)
    holders: list["Occupant"] = field(default_factory=list)
    pausable: int = 0  # Of those.

    def __post_init__(self) -> None:
        self.free = self.ports


Sides = tuple[Side, ...]
Phase = Literal["running", "suspending", "suspended", "stopping"]


@dataclass(slots=True, eq=False)
class Occupant:
    """What holds a port on each of its sides. One that is not a `SliceState` is a dead dispatcher's orphan."""

    sides: Sides
    seated: bool = field(default=False, init=False)
    pausable: bool = field(default=False, init=False)

    def take(self) -> None:
        self.seated = True
        for side in self.sides:
            side.holders.append(self)
            side.free, side.pausable = side.free - 1, side.pausable + self.pausable

    def leave(self) -> None:
        self.seated = False
        for side in self.sides:
            side.holders.remove(self)
            side.free, side.pausable = side.free + 1, side.pausable - self.pausable

    def move(self, sides: Sides) -> None:
        """To new sides, which replace the old."""
        self.sides = sides
        if self.seated:
            self.take()


@dataclass(slots=True, eq=False)
class SliceState(Occupant):
    """A slice that has started and not ended. It holds no port while it is suspended."""

    slice: LiveSlice
    job: LiveJob
    estimate: float  # Seconds.
    began: float  # This stretch of running.
    timeout: float
    phase: Phase = "running"
    stretch: int = 0
    spent: float = 0  # Seconds in earlier stretches.
    suspended_at: float | None = None
    closing: float = math.inf  # When a maintenance window opens, if it can pause for that.
    overdue: bool = False
    timed_out: bool = False
    reported: float | None = None  # How long it had run when it last told of the bytes that it moves.
    timed_from: tuple[float, int, int] | None = None  # The same for an earlier report, with its bytes and files.
    least_share: float = math.inf  # The lowest `max_rate` that it has had.
    news: LiveJob | None = None  # The row as a user changed it meanwhile. It replaces the job once the slice ends.

    def __post_init__(self) -> None:
        self.pausable = self.job.pause in (Pause.CHECKPOINT, Pause.SUSPEND)

    @property
    def row_token(self) -> str:
        return f"{self.slice.token}.{self.stretch}" if self.stretch else self.slice.token

    def elapsed(self, now: float) -> float:
        return self.spent + (max(now - self.began, 0) if self.suspended_at is None else 0)  # Clocks are set back.

    def time_of(self, elapsed: float) -> float:
        """When it will have run so long, if it goes on."""
        return self.began + elapsed - self.spent


def losses_allowed(job: LiveJob) -> int:
    """With this many it is a suspect, and the next is its own fault."""
    return 1 if job.in_process else _LOSSES_OF_A_SUSPECT


class Ports:
    """The sides of all processors and links, made as jobs name them."""

    def __init__(self, settings: Settings) -> None:
        self.reconfigure(settings)

    def reconfigure(self, settings: Settings) -> None:
        """Every side is new after this, and empty."""
        self._settings = settings
        self._sides: dict[tuple[str, bool], Side] = {}
        self._links: dict[LinkSide, Side] = {}
        self._pairs: dict[tuple[str, str], Sides] = {}
        # Suspects share this one port, so that the next crash has one of them to blame.
        self._isolation = Side(1)

    def between(self, a: str, b: str) -> Sides:
        if (sides := self._pairs.get((a, b))) is None:
            links = map(self._link_side, crossed(self._settings.links, a, b))
            sides = self._pairs[a, b] = tuple(dict.fromkeys((self._side(a, False), self._side(b, True), *links)))
        return sides

    def needed_by(self, job: LiveJob, away: Container[str] = ()) -> Sides:
        """A copy that only tries whether a host is back takes no link, or that host would hold up its whole site."""
        sides = self.between(job.a, job.b)
        if self._links and job.pause == Pause.CHECKPOINT and not job.broadcast and (job.a in away or job.b in away):
            sides = tuple(side for side in sides if side not in self._links.values())
        return (*sides, self._isolation) if job.losses and job.losses >= losses_allowed(job) else sides

    def of(self, processor: str) -> set[Side]:
        return {self._side(processor, False), self._side(processor, True)}

    def _link_side(self, key: LinkSide) -> Side:
        return self._links.setdefault(key, Side(self._settings.links[key.link].ports))

    def _side(self, name: str, receiving: bool) -> Side:
        processor = self._settings.processor(name)
        key = name, receiving and processor.duplex
        if key not in self._sides:
            self._sides[key] = Side(processor.ports)
        return self._sides[key]
