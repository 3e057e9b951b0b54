"""Which jobs wait for which."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from scheduler.domain.backlog import LiveJob


class Dependencies:
    """A name in `after` stands for a job or a bundle. Only the names that some job awaits are kept."""

    def __init__(self) -> None:
        self._undone: dict[str, set[int]] = {}  # The keys of the name's jobs that are not done, whatever their state.
        self._followers: dict[str, set[int]] = defaultdict(set)
        self._former: dict[int, set[str]] = defaultdict(set)  # The awaited bundles that each job has left.

    def note_changed(self, jobs: Iterable[LiveJob]) -> None:
        """What awaits a bundle goes on waiting for a job that has left it."""
        changed = {job.key: job for job in jobs} if self._undone else {}
        for name, keys in self._undone.items():
            for key in changed.keys() & keys:
                if name not in changed[key].names:
                    self._former[key].add(name)

    def note_undone(self, undone: Mapping[str, Iterable[int]]) -> None:
        for name, keys in undone.items():
            if found := set(keys):
                self._undone.setdefault(name, set()).update(found)

    def holds_back(self, job: LiveJob) -> bool:
        """Whether it must wait. If so, `finish` names it once that may have changed."""
        awaited = [name for name in job.after if name in self._undone]
        if awaited:
            self._followers[awaited[0]].add(job.key)
        return bool(awaited)

    def awaited_by(self, job: LiveJob) -> set[int]:
        return set[int]().union(*(self._undone.get(name, ()) for name in job.after))

    def finish(self, job: LiveJob) -> set[int]:
        """Notes that a job is done, and returns the keys of those that may now be free."""
        freed = set[int]()
        for name in (*job.names, *self._former.pop(job.key, ())) if self._undone else ():
            if name in self._undone:
                self._undone[name].discard(job.key)
                if not self._undone[name]:
                    del self._undone[name]
                    freed |= self._followers.pop(name, set())
        return freed
