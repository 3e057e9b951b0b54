"""Which jobs write to the same place."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate

from scheduler.domain.backlog import LiveJob

_Place = tuple[str, str]  # A processor, and a path with a closing slash.


class Targets:
    """The unfinished jobs that have a target, by its path and by each folder above it."""

    def __init__(self) -> None:
        self._at: dict[_Place, dict[int, LiveJob]] = defaultdict(dict)
        self._within: dict[_Place, dict[int, LiveJob]] = defaultdict(dict)

    def add(self, job: LiveJob) -> None:
        for index, place in self._entries(job):
            index[place][job.key] = job

    def remove(self, job: LiveJob) -> None:
        for index, place in self._entries(job):
            del index[place][job.key]
            if not index[place]:
                del index[place]

    def overlapping(self, job: LiveJob) -> Iterator[LiveJob]:
        """The others whose target is the job's, lies within it, or holds it. Or may do so."""
        places = _places(job)
        found = (*(self._at.get(place, {}) for place in places), self._within.get(places[-1], {}))
        yield from (other for jobs in found for other in jobs.values() if other is not job)
        if (home := (job.b, "~/")) in self._within:
            others = self._within[places[0] if home in places else home]
            yield from (other for other in others.values() if _may_meet(job, other) or _may_meet(other, job))

    def _entries(self, job: LiveJob) -> Iterator[tuple[dict[_Place, dict[int, LiveJob]], _Place]]:
        *above, own = _places(job)
        yield self._at, own
        yield from ((self._within, place) for place in above)


def _may_meet(unlisted: LiveJob, other: LiveJob) -> bool:
    """Until a copy is listed, its home folder is not known. So `~/app` may be any folder of that name."""
    top, names = (unlisted.target or "").split("/"), (other.target or "").split("/")
    return top[0] == "~" != names[0] and len(top) > 1 and top[1] in names


def _places(job: LiveJob) -> list[_Place]:
    """From the processor's root down to the target."""
    names = [f"{name}/" for name in (job.target or "").split("/") if name]
    return [(job.b, path) for path in accumulate(names, initial="")]
