"""Work that is in no plan yet."""

from collections import defaultdict
from collections.abc import Callable


class Arrivals:
    def __init__(self) -> None:
        self._partners: dict[str, set[str]] = defaultdict(set)
        self._changed: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._partners)

    def add(self, a: str, b: str) -> None:
        self._partners[a].add(b)
        self._partners[b].add(a)
        self._changed.add(a)

    def note_freed(self, *processors: str) -> None:
        self._changed.update(processors)

    def find_room(self, can_yield: Callable[[str], bool]) -> bool:
        """Whether some of it has found both its processors able to yield since the last call."""
        changed, self._changed = self._changed, set()
        return any(can_yield(name) and any(map(can_yield, self._partners.get(name, ()))) for name in changed)
