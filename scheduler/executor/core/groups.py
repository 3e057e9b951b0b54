"""Which unfinished jobs belong together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from scheduler.domain.backlog import GroupPriority, LiveJob


class Groups:
    """The unfinished members of each job group."""

    def __init__(self) -> None:
        self._members: dict[str, dict[int, LiveJob]] = defaultdict(dict)

    def add(self, job: LiveJob) -> None:
        if job.job_group is not None:
            self._members[job.job_group][job.key] = job

    def remove(self, job: LiveJob) -> None:
        if job.job_group is not None:
            del self._members[job.job_group][job.key]
            if not self._members[job.job_group]:
                del self._members[job.job_group]

    def members(self, names: Iterable[str]) -> Iterator[LiveJob]:
        return (job for name in names for job in self._members.get(name, {}).values())


def inherit(jobs: Iterable[LiveJob], priorities: Mapping[str, GroupPriority]) -> None:
    """Gives each member its group's weight and deadline."""
    for job in jobs if priorities else ():
        if job.job_group is not None and job.job_group in priorities:
            job.weight, job.deadline_at = priorities[job.job_group]
