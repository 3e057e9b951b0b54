"""The order in which slices start.

A plan fixes the order on each processor, not the clock: a step starts when it is next on both. All lanes follow one
ranking, so nothing deadlocks. A *loose* step, such as a retry or a diagnostic test, holds no place in the lanes, and
starts whenever both its processors are free.
"""

import heapq
from collections import defaultdict, deque
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass

from scheduler.domain.records import UNFINISHED, State
from scheduler.store.backlog import LiveJob

_SMALL_FILE = 2**20


@dataclass(slots=True, eq=False)
class Step:
    """Advances a job from wherever it is to `until`, or to its end."""

    job: LiveJob
    until: int | None = None
    idle: float = 0  # Seconds for which the plan leaves one of the processors idle just before.
    loose: bool = False
    rank: int = 0
    _spent: bool = False

    @property
    def spent(self) -> bool:
        """Stays true even if a transfer starts afresh, since one lane may already have dropped the step."""
        job = self.job
        self._spent = (
            self._spent or job.state not in UNFINISHED or (self.until is not None and job.progress >= self.until)
        )
        return self._spent

    @property
    def end(self) -> int:
        return self.job.total if self.until is None else min(self.until, self.job.total)

    @property
    def small(self) -> bool:
        """Whether it is a whole small file, which can share a task with others."""
        job = self.job
        return job.kind == "transfer" and job.total <= _SMALL_FILE and self.until is None and not job.progress


class Lanes:
    """A step that is next but needs an `unavailable` processor becomes loose, so that it holds up no other."""

    def __init__(self, steps: Iterable[Step], unavailable: Callable[[str], bool]) -> None:
        self._unavailable = unavailable
        self._steps: dict[int, list[Step]] = {}
        self._lanes: dict[str, deque[Step]] = defaultdict(deque)
        self._loose: dict[str, dict[str, deque[Step]]] = defaultdict(dict)  # Both ends of a pair share one queue.
        self._small: dict[tuple[str, str], deque[Step]] = defaultdict(deque)
        self._touched: set[str] = set()
        for rank, step in enumerate(steps):
            step.rank = rank
            own = self._steps.setdefault(step.job.key, [])
            own.append(step)
            if not step.loose:
                self._lanes[step.job.a].append(step)
                self._lanes[step.job.b].append(step)
            if len(own) == 1:
                self.offer(step.job)

    def next_step(self, job: LiveJob) -> Step | None:
        return next((step for step in self._steps.get(job.key, ()) if step.job is job and not step.spent), None)

    def is_next(self, step: Step) -> bool:
        return self._head(step.job.a) is step and self._head(step.job.b) is step

    def has_followers(self, step: Step) -> bool:
        return any(len(self._lanes[end]) > 1 for end in (step.job.a, step.job.b))

    def touch(self, *processors: str) -> None:
        """Notes that something may now start on these."""
        self._touched.update(processors)

    def bypass(self, *processors: str) -> None:
        """Notes that these have become unavailable."""
        for name in processors:
            for step in self._lanes.get(name, ()):
                self.touch(step.job.a, step.job.b)

    def offer(self, job: LiveJob) -> None:
        """Notes that a job may now start."""
        self.touch(job.a, job.b)
        if (step := self.next_step(job)) is None:
            return
        if step.small:
            self._small[job.a, job.b].append(step)
        if step.loose:
            self._loose[job.b][job.a] = self._loose[job.a].setdefault(job.b, deque())
            self._loose[job.a][job.b].append(step)

    def loosen(self, job: LiveJob) -> None:
        """Takes a job out of the lanes, so that those behind it go on. It stays out until offered again."""
        self.touch(job.a, job.b)
        for step in self._steps.get(job.key, ()):
            step.loose = True

    def ready(self, busy: Container[str], due: Callable[[Step], bool], room: Callable[[], bool]) -> Iterator[Step]:
        """Steps to start now, best first. The caller makes each one's processors busy before taking the next."""
        while self._touched and room():
            touched, self._touched = self._touched, set()
            found = [(step.rank, name, step) for name in touched if (step := self._best(name, busy, due))]
            heapq.heapify(found)
            while found:
                _, name, step = heapq.heappop(found)
                if room() and step.job.a not in busy and step.job.b not in busy and step.job.state == State.PENDING:
                    yield step
                elif name not in busy:
                    self._touched.add(name)

    def companions(self, step: Step, due: Callable[[Step], bool]) -> Iterator[Step]:
        """Other small files of the same pair. They go out of turn, as a turn of their own would cost more."""
        waiting = self._small[step.job.a, step.job.b]
        while waiting:
            other = waiting[0]
            if other.small and not other.spent and other.job.state == State.PENDING and due(other):
                yield other
            waiting.popleft()

    def _best(self, name: str, busy: Container[str], due: Callable[[Step], bool]) -> Step | None:
        if name in busy:
            return None
        while (head := self._head(name)) and any(map(self._unavailable, (head.job.a, head.job.b))):
            self.loosen(head.job)
            self.offer(head.job)
        if head and (head.job.a in busy or head.job.b in busy or not self.is_next(head) or not due(head)):
            head = None
        loose = self._first_loose(name, busy, due)
        return loose if loose and (head is None or loose.rank < head.rank) else head

    def _head(self, name: str) -> Step | None:
        lane = self._lanes.get(name)
        while lane and (lane[0].loose or lane[0].spent):
            gone = lane.popleft().job
            self.touch(gone.a, gone.b)
        return lane[0] if lane else None

    def _first_loose(self, name: str, busy: Container[str], due: Callable[[Step], bool]) -> Step | None:
        partners, emptied, found = self._loose.get(name, {}), [], None
        for partner, steps in partners.items():
            if partner in busy:
                continue
            while steps and (steps[0].spent or steps[0].job.state != State.PENDING or not due(steps[0])):
                steps.popleft()
            if steps:
                found = steps[0]
                break
            emptied.append(partner)
        for partner in emptied:
            del partners[partner], self._loose[partner][name]
        return found
