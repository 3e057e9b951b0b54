"""The files of a large copy that stay in the database for now, so that memory does not grow with their number."""

from array import array
from collections import Counter
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field

from scheduler.domain.backlog import LiveJob
from scheduler.domain.records import UNFINISHED

MOST_HELD = 20_000  # Of one bundle.

_Group = tuple[str | None, str, str, tuple[str, ...], float]


@dataclass(slots=True)
class _Overflow:
    held: list[int] = field(default_factory=list)  # The keys of those that the dispatcher has, or lately had.
    keys: "array[int]" = field(default_factory=lambda: array("q"))
    sizes: "array[int]" = field(default_factory=lambda: array("q"))


class Reserve:
    """A job is kept back only while the dispatcher holds others that wait for just the same."""

    def __init__(self) -> None:
        self._overflows: dict[_Group, _Overflow] = {}

    def __len__(self) -> int:
        return sum(len(overflow.keys) for overflow in self._overflows.values())

    def sift(self, jobs: Iterable[LiveJob], held: Container[int] = ()) -> list[LiveJob]:
        """The jobs that the dispatcher is to learn of now. News of one that it holds is never kept back."""
        passed, counts, overflows = [], Counter[_Group](), dict[_Group, _Overflow]()
        for job in jobs:
            if job.bundle is not None and job.unit == "bytes" and job.state in UNFINISHED and job.key not in held:
                counts[group := _group(job)] += 1
                if counts[group] > MOST_HELD:
                    overflow = overflows.get(group) or overflows.setdefault(group, _Overflow())
                    overflow.keys.append(job.key)
                    overflow.sizes.append(job.total - job.progress)
                    continue
            passed.append(job)
        for group, overflow in overflows.items():
            own = self._overflows.setdefault(group, _Overflow())
            own.held += (job.key for job in passed if _group(job) == group)
            own.keys += overflow.keys
            own.sizes += overflow.sizes
        return passed

    def behind(self, job: LiveJob) -> tuple[int, int]:
        """How many files of the job's bundle are kept back, and their bytes."""
        own = [overflow for group, overflow in self._overflows.items() if group[:3] == _group(job)[:3]]
        return sum(len(overflow.keys) for overflow in own), sum(sum(overflow.sizes) for overflow in own)

    def refill(self, held: Container[int], load: Callable[[Sequence[int]], list[LiveJob]]) -> list[LiveJob]:
        """The next jobs of a bundle of which the dispatcher holds under half its share. `load` omits ended ones."""
        for group, overflow in list(self._overflows.items()):
            overflow.held = [key for key in overflow.held if key in held]
            while overflow.keys and 2 * len(overflow.held) < MOST_HELD:
                count = MOST_HELD - len(overflow.held)
                jobs = [job for job in load(overflow.keys[:count].tolist()) if job.key not in held]
                del overflow.keys[:count], overflow.sizes[:count]
                if not overflow.keys:
                    del self._overflows[group]
                if jobs:
                    overflow.held += (job.key for job in jobs)
                    return jobs
        return []


def _group(job: LiveJob) -> _Group:
    return job.bundle, job.a, job.b, job.after, job.release_at
