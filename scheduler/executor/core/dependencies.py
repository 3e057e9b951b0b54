"""Which jobs wait for which."""

from collections import defaultdict
from collections.abc import Mapping

from scheduler.domain.backlog import LiveJob


class Dependencies:
    """The names that some job has in its `after`. A name stands for a job and its parts."""

    def __init__(self) -> None:
        self._undone: dict[str, set[int]] = {}  # The keys of the name's jobs that are not done, whatever their state.
        self._names: dict[int, set[str]] = defaultdict(set)  # The same, by key.
        self._followers: dict[str, set[int]] = defaultdict(set)

    def note_undone(self, undone: Mapping[str, set[int]]) -> None:
        for name, keys in undone.items():
            if keys:
                for key in self._undone.get(name, keys) - keys:  # A host that has left its broadcast.
                    self._names[key].remove(name)
                for key in keys:
                    self._names[key].add(name)
                self._undone[name] = set(keys)

    def holds_back(self, job: LiveJob) -> bool:
        """Whether it must wait. If so, `finish` names it once that may have changed."""
        awaited = [name for name in job.after if name in self._undone]
        if awaited:
            self._followers[awaited[0]].add(job.key)
        return bool(awaited)

    def awaited_by(self, job: LiveJob) -> set[int]:
        return set[int]().union(*(self._undone.get(name, ()) for name in job.after))

    def is_awaited(self, job: LiveJob) -> bool:
        return bool(self._names.get(job.key))

    def finish(self, job: LiveJob) -> set[int]:
        """Notes that a job is done, and returns the keys of those that may now be free."""
        freed = set[int]()
        for name in self._names.pop(job.key, ()):
            self._undone[name].discard(job.key)
            if not self._undone[name]:
                del self._undone[name]
                freed |= self._followers.pop(name, set())
        return freed
