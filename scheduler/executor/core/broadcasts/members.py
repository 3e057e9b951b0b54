"""The hosts of one copy to many, and who sends to whom."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from scheduler.domain.backlog import LiveJob
from scheduler.domain.records import State

WINDOW = 1.2  # Seconds over which a hop's rate is measured.
_REPORTS_APART = 0.9  # Seconds of silence that do not yet count against a hop.
_TOO_MANY_SHUNNED = 2  # Then the source serves it.
_SUSPECT_AT, _MUTE_AT = 2, 3  # Hops that went wrong with it as their sender.


class Pace:
    """The recent rate of one hop. It counts from the first gain, and so leaves out the logins."""

    def __init__(self, progress: int) -> None:
        self._progress, self._gains = progress, deque[tuple[float, int]]()

    def rate(self, progress: int, now: float) -> float | None:
        """Takes note of the progress. None until a whole window has passed."""
        gains = self._gains
        if progress < self._progress:  # It has thrown bytes away.
            gains.clear()
        elif progress > self._progress:
            gains.append((now, progress))
        self._progress, end = progress, max(gains[-1][0] if gains else 0, now - _REPORTS_APART)
        while len(gains) > 1 and gains[1][0] <= end - WINDOW:
            gains.popleft()
        return (progress - gains[0][1]) / (end - gains[0][0]) if gains and gains[0][0] <= end - WINDOW else None


@dataclass(eq=False, slots=True)
class Member:
    """One host of a broadcast, with the job that copies to it."""

    job: LiveJob
    wants: Literal["listing", "any", "source"] = "listing"
    # Its hop, from being given a sender until that slice ends. Without a `sender`, the hop is from the source.
    has_hop: bool = False
    sender: "Member | None" = None
    pace: Pace | None = None  # While the hop runs.
    since: float = 0  # When it was given its hop, or lost it.
    suspect: bool = False  # It was slow, or got bad data. It goes behind the others.
    shunned: set[int] = field(default_factory=set)  # The keys of the senders that it will not take again.
    was_acquitted: bool = False
    faults: int = 0  # Hops that went wrong with it as their sender.

    @property
    def is_done(self) -> bool:
        return self.job.state == State.DONE

    @property
    def left(self) -> int:
        return 0 if self.is_done else self.job.total - self.job.progress

    @property
    def is_mute(self) -> bool:
        """Whether it may send to nobody."""
        return self.wants == "source" or self.faults >= _MUTE_AT

    @property
    def is_hindrance(self) -> bool:
        """Whether the others should not depend on it."""
        return self.suspect or self.is_mute

    @property
    def takes_any(self) -> bool:
        """Whether every peer may still be its sender."""
        return self.wants == "any" and not self.shunned

    @property
    def has_shunned_enough(self) -> bool:
        return len(self.shunned) >= _TOO_MANY_SHUNNED

    def may_serve(self, other: "Member") -> bool:
        return not self.is_mute and self.job.key not in other.shunned and (other.suspect or not self.suspect)

    def blame(self, *, shun: bool) -> None:
        """Its hop went wrong. That is taken for its own fault, until its sender's other hops go wrong too."""
        self.suspect = True
        if (sender := self.sender) and (shun or not self.was_acquitted):
            sender.faults += 1
            sender.suspect |= sender.faults >= _SUSPECT_AT
            self.shunned |= {sender.job.key} if shun else set()
        if self.has_shunned_enough:
            self.wants = "source"

    def acquit(self) -> None:
        """Only once, or two slow hosts could make a suspect of every sender in turn."""
        self.suspect, self.was_acquitted = self.suspect and (self.was_acquitted or bool(self.shunned)), True

    def lose_hop(self, now: float) -> None:
        self.has_hop, self.sender, self.pace, self.since = False, None, None, now


@dataclass(eq=False, slots=True)
class Broadcast:
    """The members of one copy to many hosts, by the keys of their jobs. Those that are done stay, as senders."""

    source: str
    members: dict[int, Member] = field(default_factory=dict)
    unfinished: set[int] = field(default_factory=set)
    has_tried_head: bool = False
    trial: tuple[Member, float] | None = None  # The first head and its rate, until that of the second is known.

    def host_of(self, sender: Member | None) -> str:
        return sender.job.b if sender else self.source

    def followers(self) -> dict[Member | None, Member]:
        """Each sender's receiver. None stands for the source."""
        return {each.sender: each for each in self.members.values() if each.has_hop}

    def fed(self) -> Iterator[Member]:
        """Those that have the data, and those that it is flowing to. None of them depends on a member that waits."""
        followers, member = self.followers(), None
        for member in [each for each in self.members.values() if each.is_done or (each.has_hop and not each.sender)]:
            while member:
                yield member
                member = followers.get(member)
